import os
import subprocess
import sys

import pytest

SCRIPT = """
import numpy as np, repairq_sym as rq
function = rq.derive(rq.model("standby"))["A"].compile()
print(function(lamda=np.ones(200_000), alpha=1, mu=2)[-1])
print(sum(next(iter(function._evaluators.values()))._kernel.stats.cache_hits.values()))
"""


def start(cache):
    environment = os.environ | {"REPAIRQ_CACHE_DIR": str(cache)}
    return subprocess.Popen([sys.executable, "-c", SCRIPT], env=environment, stdout=subprocess.PIPE, text=True)


def was_cached(process):
    value, hits = process.communicate()[0].split()
    assert float(value) == pytest.approx(0.8)
    return hits == "1"


def test_the_cache_survives_two_processes_at_once_and_a_corrupt_entry(tmp_path):
    for process in [start(tmp_path), start(tmp_path)]:
        was_cached(process)
    assert was_cached(start(tmp_path)) or was_cached(start(tmp_path))  # a race may cost one more compilation
    for entry in tmp_path.rglob("*.nbc"):
        data = entry.read_bytes()
        entry.write_bytes(data[:600] + bytes(200) + data[800:])
    assert not was_cached(start(tmp_path))
    assert was_cached(start(tmp_path))


def test_a_cache_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()  # not even root can make a folder under a file
    assert not was_cached(start(tmp_path / "file" / "cache"))
