"""Arguments that several commands share."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

Commands = Any
"""What `add_subparsers` returns; its type is private to argparse."""


def add_command(
    commands: Commands, name: str, handler: Callable[[argparse.Namespace], int | None], summary: str
) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(
        name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", allow_abbrev=False
    )
    parser.set_defaults(command=handler)
    return parser


def add_study(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", type=Path, metavar="STUDY", help="the study folder")


def add_run(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--run", help="a frozen run's name or a kept run's number; default: the current run"
    )


def add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--format",
        choices=("table", "csv", "json"),
        default="table",
        help="how to print the result",
    )
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="save it as .csv, .parquet or .xlsx instead"
    )


def add_workers(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--workers",
        type=_count,
        metavar="N",
        help="worker processes; default: one for each core; 0 works in this process",
    )


def _count(text: str) -> int:
    if not text.isdigit():
        raise argparse.ArgumentTypeError("must be a whole number, 0 or more")
    return int(text)
