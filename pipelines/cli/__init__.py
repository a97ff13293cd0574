"""The command line. Each command imports what it needs when it runs, so that help is instant."""

import argparse
import os
import signal
import sys
from collections.abc import Sequence

from pipelines.cli import analysis, checking, deciding, querying, reviewing, running, withdrawing
from pipelines.common.errors import PftError

_EPILOGUE = (
    "New here? Try: pft demo. Exit status: 0 done, 1 failed with earlier results intact, "
    "2 wrong call or settings. For research, not for diagnosis."
)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"pft {version('pft')}")
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pft",
        description="Turns the raw lung-function exports of a study into tables and reports.",
        epilog=_EPILOGUE,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for group in (running, checking, deciding, withdrawing, querying, analysis, reviewing):
        group.add_commands(commands)
    return parser


def _protect_inputs(options: argparse.Namespace) -> None:
    """Here, so that no command that writes can forget it."""
    for target in filter(None, (getattr(options, name, None) for name in ("out", "export"))):
        from pipelines.store.saving import require_no_input

        require_no_input(target, options.study)


def main(arguments: Sequence[str]) -> int:
    parser = build_parser()
    options = parser.parse_args(arguments)
    if "command" not in options:
        parser.print_help(sys.stderr)
        return 2
    # Stop as on Ctrl-C, so that workers and the local Prefect server are ended in order.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        _protect_inputs(options)
        return int(options.command(options) or 0)
    except PftError as error:
        print(f"pft: {error}", file=sys.stderr)
        return error.exit_code
    except KeyboardInterrupt:
        print("pft: stopped. Published results are intact.", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        print(f"pft: {error.strerror or error}: {error.filename or 'a file'}", file=sys.stderr)
        return 1
    finally:
        signal.signal(signal.SIGTERM, before)
