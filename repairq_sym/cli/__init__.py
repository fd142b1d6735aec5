"""The command line: arguments in, text out. Each command imports what it needs, so that help comes at once."""

import os
import signal
import sys
from contextlib import suppress

from repairq_sym.cli.commands import app


def main() -> None:
    # FLINT and LLVM do not poll for signals, so let Ctrl-C end the process. Files are only ever replaced whole.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.set_int_max_str_digits(0)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices here are too small to gain from threads
    with suppress(AttributeError):
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
        sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    app(prog_name="repairq")
