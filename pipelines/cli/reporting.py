"""The command that writes the report and the pages."""

import sys
from argparse import Namespace
from pathlib import Path

from pipelines.cli.arguments import Commands, add_command, add_run, add_study
from pipelines.cli.covariates import add_covariates, opened
from pipelines.common.errors import UsageError
from pipelines.common.wording import printable


def add_commands(commands: Commands) -> None:
    summary = "write the cohort report, or the page of a subject or a centre"
    parser = add_command(commands, "report", report, summary)
    add_study(parser)
    only = parser.add_mutually_exclusive_group()
    only.add_argument(
        "--subject", metavar="CENTRE/SUBJECT", help="write this person's page as a file of its own"
    )
    only.add_argument(
        "--centre", metavar="NAME", help="write this centre's feedback, which holds no other centre"
    )
    only.add_argument(
        "--export",
        type=Path,
        metavar="DIR",
        help="also save the tables as xlsx, and the figures as SVG, PDF and PNG",
    )
    add_covariates(parser)
    add_run(parser)


def report(options: Namespace) -> None:
    from pipelines.report import (
        export_with_covariates,
        write_centre_page,
        write_report,
        write_subject_page,
    )

    if options.covariate_file is not None:
        if options.export is None:
            raise UsageError(
                "--covariates needs --export DIR, since nothing unblinded may go under results/."
            )
        with opened(options, options.export) as (results, notes):
            for note in notes:
                print(printable(note), file=sys.stderr)
            print(export_with_covariates(options.study, results, options.export))
    elif options.subject is not None:
        print(write_subject_page(options.study, options.subject, options.run))
    elif options.centre is not None:
        print(write_centre_page(options.study, options.centre, options.run))
    else:
        print(write_report(options.study, options.run, options.export))
