"""The `pft` command."""

import atexit
import contextlib
import gc
import io
import os
import sys
from importlib.machinery import PathFinder


def main() -> None:
    status: list[int] = []
    atexit.register(_skip_teardown, status)
    _prefer_own_packages()
    # Work is spread over processes; threads inside each would only compete with them.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Imports and a large study make millions of objects that all stay alive; at its default
    # threshold the collector would search them again and again.
    gc.set_threshold(2_000_000, 50, 100)
    from pipelines.cli import main as run_command

    status.append(run_command(sys.argv[1:]))
    sys.exit(status[0])


def _skip_teardown(status: list[int]) -> None:
    """Registered first, so it runs last. A library's thread that wakes while Python is taken apart
    can abort the process, and a published run would then count as failed."""
    # Output that cannot be written is for Python to report.
    with contextlib.suppress(OSError):
        if status:
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(status[0])


def _prefer_own_packages() -> None:
    """A user's own `schemas.py` or `pipelines/` on the path must not hide ours."""
    home = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))  # noqa: PTH100, PTH120
    for name in ("schemas", "pipelines"):
        found = PathFinder.find_spec(name)
        if found and not (found.origin or "").startswith(os.path.join(home, name, "")):  # noqa: PTH118
            sys.path.insert(0, home)
            return


if __name__ == "__main__":
    main()
