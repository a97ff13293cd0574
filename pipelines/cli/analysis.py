"""Commands that analyse published results."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipelines.cli import exporting, reporting
from pipelines.cli.arguments import Commands, add_command, add_output, add_run, add_study
from pipelines.cli.covariates import add_covariates, opened
from pipelines.common.wording import printable

if TYPE_CHECKING:
    from pipelines.analysis.tables import Analysis

_PRINTED_ROWS = 60
# For each statistic: its module and function, its arguments, its tables and its summary.
# fmt: off
_STATISTICS = {
    "describe": ("basics.describe", ("measures", "by"), "summary, counts",
                 "describe measures, with counts of missing values"),
    "compare": ("basics.compare", ("measures", "by"), "overall, pairs, summary",
                "compare groups: ANOVA, Kruskal-Wallis, and Welch and rank tests of each pair"),
    "paired": ("basics.paired", ("measures", "by"), "paired", "test post against pre"),
    "correlate": ("basics.correlate", ("measures", "by"), "correlations",
                  "correlate measures, by Pearson and Spearman"),
    "emphysema": ("emphysema.emphysema", ("ct",), "markers, pairs, centres, classes, people",
                  "judge ESI, FEV1 and FEV1/FVC against CT emphysema classes"),
    "age": ("ageing.age_regression", ("measures",), "models, offsets, dead_space",
            "regress Scond, Sacin and LCI on age, with centre offsets"),
    "response": ("response.bronchodilator_response", ("by",), "bands, groups, cells, tests",
                 "summarise the bronchodilator response by pre-test band and by group"),
    "centres": ("centres.monitor_centres", ("measures", "by"), "offsets, quality, grades, drift",
                "monitor the centres: quality, exclusions, offsets and drift"),
    "change": ("change.change", ("measures", "by", "covariates", "baseline", "reference", "model"),
               "differences, means, left_out", "compare groups at each visit after the baseline"),
    "slope": ("slope.slope", ("measures", "by", "covariates", "reference", "after_baseline"),
              "slopes, differences, variation, left_out",
              "fit the change for each year, with a random intercept and slope"),
    "repeatability": ("change.repeatability", ("measures", "by"), "repeatability",
                      "give the within-person SD and the ICC between visits"),
}
_OVER_TIME = ("change", "slope", "repeatability")
_MODEL_FLAGS: dict[str, tuple[str, dict[str, Any]]] = {
    "covariates": ("--covariate", {"action": "append", "metavar": "COLUMN",
                                   "help": "also adjust for this; it repeats"}),
    "baseline": ("--baseline", {"metavar": "VISIT", "help": "default: the study's, from [visits]"}),
    "reference": ("--reference", {"metavar": "GROUP", "help": "the group to compare the others "
                                  "with; default: placebo or control, else the first"}),
    "model": ("--model", {"choices": ("ancova", "mmrm"), "help": "ancova, the default, fits each "
                          "visit alone; mmrm fits all at once, and allows for dropout"}),
    "after_baseline": ("--after-baseline", {"action": "store_true",
                                            "help": "start at the first visit on treatment"}),
}
# fmt: on


def add_commands(commands: Commands) -> None:
    parser = add_command(commands, "roc", analyse, "judge how well markers find cases")
    add_study(parser)
    parser.add_argument(
        "--marker",
        dest="markers",
        action="append",
        required=True,
        metavar="COLUMN",
        help="a column of visits; repeat it to compare markers",
    )
    parser.add_argument(
        "--case",
        required=True,
        metavar="SQL",
        help="true for a case, false for a control; null leaves a person out",
    )
    parser.add_argument(
        "--direction",
        action="append",
        choices=("auto", "higher", "lower"),
        help="which values point to a case; once, or once for each marker; default: auto",
    )
    _add_shared(parser, "markers.roc", ("markers", "case", "direction"), "markers, pairs, centres")

    statistics = commands.add_parser("stats", help="describe, compare, follow and monitor a cohort")
    kinds = statistics.add_subparsers(title="statistics", metavar="KIND", required=True)
    for name, (function, arguments, tables, summary) in _STATISTICS.items():
        parser = add_command(kinds, name, analyse, summary)
        add_study(parser)
        if "measures" in arguments:
            parser.add_argument(
                "--measure",
                dest="measures",
                action="append",
                default=[],
                metavar="COLUMN",
                required=name in ("correlate", *_OVER_TIME),
                help="a column of visits or an SQL expression; it repeats",
            )
        if "by" in arguments:
            use = "the case mix to adjust for" if name == "centres" else "the groups"
            parser.add_argument(
                "--by",
                metavar="COLUMN",
                required=name == "compare",
                help=f"{use}, such as diagnosis",
            )
        if "ct" in arguments:
            parser.add_argument("--ct", required=True, metavar="COLUMN", help="%%LAA-950, 0 to 100")
        for argument, (flag, how) in _MODEL_FLAGS.items():
            if argument in arguments:
                parser.add_argument(flag, dest=argument, **how)
        _add_shared(parser, function, arguments, tables, over_time=name in _OVER_TIME)
        parser.set_defaults(paired=name in ("paired", "response"))

    reporting.add_commands(commands)
    exporting.add_commands(commands)


def _add_shared(
    parser: ArgumentParser,
    function: str,
    arguments: tuple[str, ...],
    tables: str,
    over_time: bool = False,
) -> None:
    parser.add_argument(
        "--where", metavar="SQL", help="use only these rows of visits, such as \"stage = 'post'\""
    )
    if not over_time:
        parser.add_argument(
            "--visit",
            choices=("first", "last"),
            default="first",
            help="which of a person's matching visits counts; default: first",
        )
    parser.add_argument(
        "--table",
        choices=tables.split(", "),
        help="give only this table; csv, json and Parquet give the first by default",
    )
    add_output(parser)
    add_run(parser)
    add_covariates(parser)
    parser.set_defaults(function=function, arguments=arguments, paired=False, over_time=over_time)


def analyse(options: Namespace) -> None:
    from pipelines.analysis.cohort import Cohort
    from pipelines.analysis.follow_up import FollowUp
    from pipelines.analysis.schedule import stored_settings
    from pipelines.cli.in_words import in_words
    from pipelines.settings.labels import study_labels
    from pipelines.store.saving import require_saveable

    if options.out:
        require_saveable(options.out)
    module, function = options.function.split(".")
    compute = getattr(import_module(f"pipelines.analysis.{module}"), function)
    given = {x: value for x in options.arguments if (value := getattr(options, x)) is not None}
    with opened(options, options.out) as (results, joined):
        cohort = (
            FollowUp(results, options.where)
            if options.over_time
            else Cohort(results, options.where, options.visit, paired=options.paired)
        )
        analysis = compute(cohort, **given)
        analysis.notes.extend([*cohort.cautions(), *joined, f"From run {results.run_id}."])
        if options.out.suffix.lower() == ".xlsx" if options.out else options.format == "table":
            labels = study_labels(options.study, stored_settings(results))
            analysis = in_words(analysis, labels, given.get("by"))
    if options.out:
        _save(analysis, options.table, options.out)
    else:
        _print(analysis, options.table, options.format)


def _print(analysis: "Analysis", only: str | None, form: str) -> None:
    from pipelines.cli import output

    main = analysis.table(only)
    if form != "table":
        output.print_rows(main.columns, main.cells(), form)
        _print_notes(analysis, to_stderr=True)
        return
    for name, table in analysis.tables.items():
        if table is not main and (only or not table.rows):
            continue
        print(printable(table.title))
        if table is main or len(table.rows) <= _PRINTED_ROWS:
            print(output.as_text(table.columns, table.cells()), end="\n\n")
        else:
            print(f"{len(table.rows):,} rows. Show them with --table {name}\n")
    _print_notes(analysis, to_stderr=False)


def _save(analysis: "Analysis", only: str | None, path: Path) -> None:
    from pipelines.store import saving

    main = analysis.table(only)
    if path.suffix.lower() == ".xlsx":
        sheets: dict[str, tuple[Sequence[str], saving.Rows]] = {
            name: (table.columns, table.cells())
            for name, table in analysis.tables.items()
            if table is main or not only
        }
        saving.save_workbook(path, sheets | {"notes": (["note"], [[x] for x in analysis.notes])})
    else:
        saving.save_rows(path, main.columns, main.cells())
    _print_notes(analysis, to_stderr=True)
    print(f"Saved {path}", file=sys.stderr)


def _print_notes(analysis: "Analysis", to_stderr: bool) -> None:
    print(*map(printable, analysis.notes), sep="\n", file=sys.stderr if to_stderr else sys.stdout)
