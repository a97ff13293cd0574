"""The over-reader's command."""

import sys
from argparse import ArgumentTypeError, Namespace
from datetime import date
from pathlib import Path
from typing import Any

from pipelines.cli.arguments import Commands, add_command, add_study
from pipelines.common.errors import UsageError
from pipelines.common.wording import counted

_CAUSES = ("flagged", "near", "deciding")


def add_commands(commands: Commands) -> None:
    parser = add_command(commands, "review", review, "write the page on which to over-read")
    add_study(parser)
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--all", action="store_true", help="everything that is not yet reviewed")
    several: dict[str, Any] = {"action": "extend", "nargs": "+", "default": []}
    which.add_argument(
        "--why",
        choices=_CAUSES,
        help="only what is flagged, near a limit, or deciding a result; default: all three",
        **several,
    )
    which.add_argument(
        "--adjudicate",
        action="store_true",
        help="only where two readers disagree, with both verdicts",
    )
    parser.add_argument("--centre", metavar="NAME", help="only these centres", **several)
    parser.add_argument("--subject", metavar="CENTRE/SUBJECT", help="only these people", **several)
    parser.add_argument(
        "--method",
        choices=("spirometry", "washout", "plethysmography"),
        help="only these methods",
        **several,
    )
    parser.add_argument("--since", type=_day, metavar="DATE", help="visits from this day on")
    parser.add_argument("--until", type=_day, metavar="DATE", help="visits up to this day")
    parser.add_argument("--new", action="store_true", help="only stages that the last run changed")
    parser.add_argument(
        "--again",
        action="store_true",
        help="for a second reader: also what is reviewed, with other readers' decisions hidden",
    )
    parser.add_argument("--hide", metavar="COLUMN", help="leave out these covariates", **several)
    parser.add_argument("--blind", action="store_true", help="leave out all covariates")
    parser.add_argument("--reviewer", default="", metavar="NAME", help="who will decide")
    parser.add_argument("--out", type=Path, metavar="FILE", help="default: results/review.html")


def review(options: Namespace) -> None:
    from pipelines.report.review.page import write_review
    from pipelines.report.review.queue import Choice

    if options.out and (options.out.suffix.lower() != ".html" or not options.out.parent.is_dir()):
        raise UsageError("--out takes a file that ends in .html, in a folder that exists.")
    if options.since and options.until and options.since > options.until:
        raise UsageError("--since lies after --until.")
    if options.again and options.adjudicate:
        raise UsageError("--again hides the verdicts that --adjudicate shows. Give one of them.")
    choice = Choice(
        causes=() if options.all else options.why or _CAUSES,
        centres=options.centre,
        subjects=options.subject,
        methods=options.method,
        since=options.since,
        until=options.until,
        only_new=options.new,
        reviewed_too=options.again,
        disputed=options.adjudicate,
    )
    shown = {"hidden": options.hide, "blind": options.blind, "reviewer": options.reviewer}
    written = write_review(options.study, choice, options.out, **shown)
    undated = f" Left out for having no visit date: {written.undated:,}." * bool(written.undated)
    print(
        f"The queue has {counted(written.queued, 'recording')}.{undated} Open this page, and put "
        f"the file that it saves in {options.study / 'overrides'}.",
        file=sys.stderr,
    )
    print(written.path)


def _day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise ArgumentTypeError("must be a date such as 2026-03-04") from None
