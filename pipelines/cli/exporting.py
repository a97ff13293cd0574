"""The command that writes the tables for other programs."""

import sys
from argparse import Namespace
from pathlib import Path

from pipelines.cli.arguments import Commands, add_command, add_run, add_study
from pipelines.cli.covariates import add_covariates, opened
from pipelines.common.wording import counted, printable


def add_commands(commands: Commands) -> None:
    summary = "write the tables for SPSS, Stata, SAS or Excel, with labels and a codebook"
    parser = add_command(commands, "export", export, summary)
    add_study(parser)
    parser.add_argument("out", type=Path, metavar="OUT", help="the folder to write to")
    parser.add_argument(
        "--format",
        required=True,
        choices=("sav", "dta", "xpt", "xlsx"),
        help="SPSS, Stata, SAS transport or Excel",
    )
    parser.add_argument(
        "--table", action="append", default=[], metavar="NAME", help="only this table; it repeats"
    )
    add_run(parser)
    add_covariates(parser)


def export(options: Namespace) -> None:
    from pipelines.analysis.schedule import stored_settings
    from pipelines.export import export_tables
    from pipelines.settings.labels import study_labels
    from pipelines.settings.load import blinded_columns
    from pipelines.store.blinded_runs import hide

    with opened(options, options.out) as (results, notes):
        if not options.covariate_file and (hidden := hide(results, blinded_columns(options.study))):
            notes.append(f"Left out, as privacy.blind now names them: {', '.join(hidden)}.")
        labels = study_labels(options.study, stored_settings(results))
        written = export_tables(results, options.out, options.format, labels, options.table, notes)
    for note in notes:
        print(printable(note), file=sys.stderr)
    tables = counted(written, "table")
    print(f"Saved {tables} of run {results.run_id}, and codebook.xlsx, in {options.out}")
