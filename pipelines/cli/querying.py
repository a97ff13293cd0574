"""Commands that look at published results."""

import sys
from argparse import Namespace

from pipelines.cli.arguments import Commands, add_command, add_output, add_run, add_study


def add_commands(commands: Commands) -> None:
    parser = add_command(commands, "query", query, "run DuckDB SQL over the result tables")
    add_study(parser)
    parser.add_argument("sql", metavar="SQL", help="try 'show tables' or 'describe visits'")
    add_output(parser)
    add_run(parser)

    parser = add_command(
        commands, "explain", explain, "show every file, exclusion and rule behind a subject"
    )
    add_study(parser)
    parser.add_argument("centre", metavar="CENTRE", help="or CENTRE/SUBJECT")
    parser.add_argument("subject", metavar="SUBJECT", nargs="?")
    add_run(parser)

    parser = add_command(commands, "runs", runs, "list the kept and the frozen runs")
    add_study(parser)

    parser = add_command(
        commands, "freeze", freeze, "keep a run for good under a name, as for a data lock"
    )
    add_study(parser)
    parser.add_argument("name", metavar="NAME", help="to use later with --run")
    add_run(parser)


def query(options: Namespace) -> None:
    from pipelines.cli import output
    from pipelines.store import saving
    from pipelines.store.any_type import fetch_for_parquet, fetch_rows
    from pipelines.store.results import open_results

    if options.out:
        saving.require_saveable(options.out)
    with open_results(options.study, options.run) as results:
        if options.out is None:
            output.print_rows(*fetch_rows(results, options.sql), options.format)
            return
        if options.out.suffix.lower() == ".parquet":
            saving.save_parquet(options.out, fetch_for_parquet(results, options.sql))
        else:
            saving.save_rows(options.out, *fetch_rows(results, options.sql))
    print(f"Saved {options.out}", file=sys.stderr)


def explain(options: Namespace) -> None:
    from pipelines.cli.explain import explain_subject
    from pipelines.store.results import open_results

    centre, subject = options.centre, options.subject
    if subject is None:
        centre, _, subject = centre.partition("/")
    with open_results(options.study, options.run) as results:
        print(explain_subject(results, centre, subject))


def runs(options: Namespace) -> None:
    from pipelines.cli.output import print_rows
    from pipelines.store import layout
    from pipelines.store.results import fetch, open_results

    with open_results(options.study) as results:
        columns, history = fetch(
            results,
            "select run_id, n_files, n_rejected, n_visits, n_added, n_changed, n_removed from runs",
        )
    kept = {run.name for run in layout.kept_runs(options.study)}
    frozen: dict[str, list[str]] = {}
    for folder in layout.frozen_runs(options.study):
        run_id, name = layout.read_manifest(folder).run_id, folder.name
        if days := [each["erased_at"][:10] for each in layout.erasures_in(folder)]:
            name += f" (withdrawal erased {', '.join(days)})"
        frozen.setdefault(run_id, []).append(name)
    rows = [
        (*row, ", ".join(frozen.get(row[0], ())))
        for row in history
        if row[0] in kept or row[0] in frozen
    ]
    print_rows([*columns, "frozen_as"], rows)


def freeze(options: Namespace) -> None:
    from pipelines.store import layout, publish

    layout.find_run(options.study, options.run)
    with publish.exclusive(options.study):
        run = publish.freeze(options.study, options.name, options.run)
    print(f"Run {run.name} is frozen. Use it with --run {options.name}")
