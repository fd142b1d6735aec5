import shutil

import pytest
from hypothesis import HealthCheck, settings
from typer.testing import CliRunner

from repairq_sym.cli import app

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("REPAIRQ_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def repairq():
    """Run the command with a line of words, and more arguments that may hold spaces."""

    def run(line, *more):
        return CliRunner().invoke(app, [*line.split(), *map(str, more)], catch_exceptions=False)

    return run


@pytest.fixture
def program():
    """Return the path of an outside program, or skip the test."""
    return lambda name: shutil.which(name) or pytest.skip(f"{name} is not installed")
