"""`pft correct` and `pft findings`, which add rows to `overrides/`."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from pipelines.cli.arguments import Commands, add_command, add_output, add_study, add_workers
from pipelines.common.errors import UsageError
from pipelines.common.wording import counted, printable, suggestion

_LISTED = ("finding_id", "status", "first_seen", "severity", "code", "message")
_KEYS = ("centre", "subject", "visit", "stage")
_NEXT_RUN = "It takes effect in the next run."


def add_commands(commands: Commands) -> None:
    summary = "correct a value, or refile a test under the right person, visit or stage"
    parser = add_command(commands, "correct", correct, summary)
    add_study(parser)
    parser.add_argument("who", metavar="CENTRE/SUBJECT", help="as the results name the person")
    parser.add_argument(
        "field",
        metavar="FIELD",
        help="a column such as fev1_l or height_cm; or centre, subject, visit or stage",
    )
    parser.add_argument("new", metavar="NEW", help='the right value, in our unit; "" removes it')
    parser.add_argument("--visit", help="only at this visit")
    parser.add_argument("--stage", help="only at this stage")
    parser.add_argument(
        "--old",
        help="the wrong value, if there are several; in refiling, a result or the date of the test",
    )
    parser.add_argument("--reason", required=True, help="why; it is published, so name nobody")
    _add_reviewer(parser)
    add_workers(parser)

    parser = add_command(
        commands, "findings", findings, "list findings, or mark them as dealt with"
    )
    add_study(parser)
    parser.add_argument("--new", action="store_true", help="only those that the last run brought")
    parser.add_argument("--centre", help="only those of this centre")
    which = parser.add_mutually_exclusive_group()
    several: dict[str, Any] = {"action": "extend", "nargs": "+", "metavar": "ID", "default": []}
    which.add_argument("--ask", help="note that the centre was asked about these", **several)
    which.add_argument("--close", help="close these; it needs --reason", **several)
    parser.add_argument("--reason", help="why; it is published, so name nobody")
    _add_reviewer(parser)
    add_output(parser)


def _add_reviewer(parser: ArgumentParser) -> None:
    parser.add_argument("--reviewer", metavar="NAME", help="who decides; default: your user name")


def correct(options: Namespace) -> None:
    from pipelines.decisions.entries import Place
    from pipelines.flows.correcting import Request, add_correction

    centre, _, subject = options.who.partition("/")
    if not (centre and subject):
        raise UsageError("Write the person as CENTRE/SUBJECT, such as north/001.")
    place = Place(centre, subject, options.visit or None, options.stage or None)
    wish = options.field, options.new, options.old, options.reason, options.reviewer
    added = add_correction(options.study, Request(place, *wish), options.workers)
    row = added.row
    where = Place(centre, subject, row.visit, row.stage)
    print(printable(f"{where}: {row.field} {row.old or '(empty)'} becomes {row.new or '(empty)'}."))
    print(f"Saved in {added.path}. {_NEXT_RUN}")
    if added.has_recordings:
        print("This stage also has recordings. A value that they give is published instead.")
    for found in added.errors:
        print(printable(f"Warning: with this correction, {found.text}"), file=sys.stderr)


def findings(options: Namespace) -> None:
    from pipelines.store.older_runs import up_to_date
    from pipelines.store.results import fetch, open_results

    ids = list(dict.fromkeys(options.ask + options.close))
    if ids and (options.new or options.out):
        raise UsageError("--new and --out are for the list, and do not go with --ask or --close.")
    if options.reason and not ids:
        raise UsageError("--reason goes with --ask or --close.")
    with open_results(options.study) as results:
        names, rows = fetch(
            results,
            f"select {', '.join((*_LISTED, *_KEYS))}, first_seen = (select max(started) from runs) "
            f"as is_new from {up_to_date(results, 'findings')}",
        )
        centres = fetch(results, "select centre from files union select centre from subjects")[1]
    stored = [dict(zip(names, row, strict=True)) for row in rows]
    known = {row["centre"] for row in stored} | {row[0] for row in centres}
    if options.centre and options.centre not in known:
        hint = suggestion(options.centre, filter(None, known))
        raise UsageError(f"There is no centre '{options.centre}'.{hint}")
    if any(row["finding_id"] is None for row in stored):
        print("These findings have no ids yet. The next run gives them.", file=sys.stderr)
    own = [row for row in stored if options.centre in (None, row["centre"])]
    if ids:
        _answer(options, ids, {row["finding_id"] for row in own})
    else:
        _list(options, [row for row in own if row["is_new"] or not options.new])


def _answer(options: Namespace, ids: list[str], known: set[str]) -> None:
    from pipelines.decisions.adding import add_decisions

    if unknown := [x for x in ids if x not in known]:
        of_centre = f" of {options.centre}" if options.centre else ""
        raise UsageError(
            f"The current run has no finding {', '.join(unknown)}{of_centre}. Nothing was saved."
        )
    if options.close and not options.reason:
        raise UsageError("--close needs --reason, such as --reason 'confirmed by the centre'.")
    action, done = ("ask", "marked as asked") if options.ask else ("close", "closed")
    rows = [{"action": action, "finding_id": x} for x in ids]
    reason = options.reason or "the centre was asked"
    path = add_decisions(options.study, rows, reason, options.reviewer)
    print(f"{counted(len(ids), 'finding')} {done}. Saved in {path}. {_NEXT_RUN}")


def _list(options: Namespace, stored: list[dict[str, Any]]) -> None:
    from pipelines.cli.output import print_rows
    from pipelines.store.saving import save_rows

    statuses, real_names = _since_the_run(options.study)
    now = [row | {"status": statuses.get(row["finding_id"], row["status"])} for row in stored]
    unclosed = [row for row in now if row["status"] != "closed"]
    columns = (*_LISTED, *_KEYS)
    cells = [[row[name] for name in columns] for row in unclosed]
    if options.out:
        save_rows(options.out, columns, cells)
    elif options.format != "table":
        print_rows(columns, cells, options.format)
    else:
        # A table would be as wide as its longest message.
        for row in unclosed:
            since = f"  first seen {row['first_seen']:%Y-%m-%d}" if row["first_seen"] else ""
            heading = (row[x] for x in ("finding_id", "status", "severity", "code") if row[x])
            print(f"{'  '.join(heading)}{since}\n    {printable(row['message'])}")
    closed = len(now) - len(unclosed)
    total = counted(len(unclosed), "new finding" if options.new else "finding")
    print(f"{total} to deal with; {closed:,} closed.", file=sys.stderr)
    for label, name in real_names.items():
        if any(f"{label}{end}" in row["message"] for row in unclosed for end in ",:"):
            print(printable(f"{label} is the file {name}."), file=sys.stderr)


def _since_the_run(study: Path) -> tuple[dict[str, str], dict[str, str]]:
    """The statuses that `overrides/` gives now, and the files there whose names are masked."""
    from pipelines.decisions.findings import settled_answers, statuses
    from pipelines.decisions.rows import labels, read_all
    from pipelines.ingest.study import OverrideFiles, checked_settings

    lists = OverrideFiles.load(study)
    rows = read_all(lists, checked_settings(study))[0]
    answers = settled_answers(x for x in rows if x.action in ("ask", "close") and not x.fault)
    named = zip(labels(lists), lists.files, strict=True)
    return statuses(answers), {label: file.name for label, file in named if label != file.name}
