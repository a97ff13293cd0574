"""The command that writes the report and the pages."""

from argparse import Namespace
from pathlib import Path

from pipelines.cli.arguments import Commands, add_command, add_run, add_study


def add_commands(commands: Commands) -> None:
    summary = "write the cohort report, or the page of a subject or a centre"
    parser = add_command(commands, "report", report, summary)
    add_study(parser)
    only = parser.add_mutually_exclusive_group()
    only.add_argument(
        "--subject", metavar="CENTRE/SUBJECT", help="write this person's page as a file of its own"
    )
    only.add_argument(
        "--export",
        type=Path,
        metavar="DIR",
        help="also save the tables as xlsx, and the figures as SVG, PDF and PNG",
    )
    add_run(parser)


def report(options: Namespace) -> None:
    from pipelines.report import write_report, write_subject_page

    if options.subject is None:
        print(write_report(options.study, options.run, options.export))
    else:
        print(write_subject_page(options.study, options.subject, options.run))
