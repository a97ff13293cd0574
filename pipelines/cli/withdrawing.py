"""The command for a person who withdraws consent."""

import shlex
from argparse import Namespace
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from pipelines.cli.arguments import Commands, add_command, add_study, add_workers
from pipelines.common.errors import PftError, UsageError
from pipelines.common.wording import counted, printable

if TYPE_CHECKING:
    from pipelines.flows.withdrawal import Erased

_AGAIN = "The withdrawal is saved, but the erasure is not finished. Give the same command again."


def add_commands(commands: Commands) -> None:
    parser = add_command(commands, "withdraw", withdraw, "leave a person out of all later runs")
    add_study(parser)
    parser.add_argument("who", metavar="CENTRE/SUBJECT", help="such as bern/001")
    parser.add_argument("--reason", required=True, help="why; it is kept with the decision")
    parser.add_argument("--reviewer", metavar="NAME", help="who decides; default: your user name")
    parser.add_argument(
        "--erase",
        action="store_true",
        help="run the study, and remove the person from kept runs, pages and the cache for good",
    )
    parser.add_argument("--frozen", action="store_true", help="with --erase: from frozen runs too")
    add_workers(parser)


def withdraw(options: Namespace) -> int:
    from pipelines.cli import terminal
    from pipelines.flows import withdrawal
    from pipelines.flows.outcome import Failed
    from pipelines.flows.run import Direct, run_study
    from pipelines.store.layout import require_study

    if options.frozen and not options.erase:
        raise UsageError("--frozen needs --erase.")
    if not options.reason.strip():
        raise UsageError("--reason must say why.")
    study, signed = (
        require_study(options.study),
        (options.reason, options.reviewer, options.workers),
    )
    with terminal.following():
        person, saved = withdrawal.withdraw(study, options.who, *signed)
        who = printable(str(person))
        where = f". The decision is in {saved.relative_to(study)}" if saved else " already"
        print(f"{who} is withdrawn{where}.", flush=True)
        if not options.erase:
            print(
                f"From the next pft run {shlex.quote(str(options.study))} on, they are left out. "
                "Nothing was removed: stored runs and pages still hold them. To remove them from "
                "those, give this command again with --erase."
            )
            return 0
        try:
            outcome = run_study(study, options.workers, None, Direct())
            if isinstance(outcome, Failed):
                raise outcome.error
            print(f"Run {outcome.run_id} is published without them.", flush=True)
            erased = withdrawal.erase(study, person, options.frozen, *signed)
        except (PftError, KeyboardInterrupt):
            print(_AGAIN, flush=True)
            raise
    print("", *map(printable, (*_removed(study, erased), "", *_left(study, erased))), sep="\n")
    return int(bool(erased.failed))


def _removed(study: Path, erased: "Erased") -> Iterator[str]:
    yield "Removed:"
    for run, rows in erased.rows.items():
        counts = ", ".join(f"{name} {count:,}" for name, count in rows.items() if count)
        what = [f"{counted(sum(rows.values()), 'row')} ({counts})"] if counts else []
        if in_text := [name for name, count in rows.items() if not count]:
            what.append(f"what {', '.join(in_text)} said of them")
        noted = ". This is recorded in its manifest.json" if run.parent.name == "frozen" else ""
        yield f"  {_named(study, [run])[0]}: {'; '.join(what)}{noted}"
    if erased.rows and (places := erased.person.former_places):
        named = ", ".join(sorted("/".join(filter(None, place)) for place in places))
        yield f"  In runs from before their data were refiled, that includes all rows of {named}."
    if not erased.rows:
        yield "  No stored run had to be changed."
    for name in _named(study, erased.deleted_runs):
        yield f"  {name}: the whole run, as it was damaged and could not be searched"
    yield "  results/cache: all that it held of them"
    for path in erased.deleted_pages:
        then = "written again without them" if path.exists() else "deleted; make it again if needed"
        yield f"  {_named(study, [path])[0]}: {then}"


def _left(study: Path, erased: "Erased") -> Iterator[str]:
    remains = erased.remains
    failed = [f"{_named(study, [path])[0]}: {why}" for path, why in erased.failed.items()]
    yield "Not removed:"
    for title, names in (
        ("These could NOT be erased. Mend the cause, and give the same command again.", failed),
        (
            "Frozen runs that hold them. --frozen erases these.",
            _named(study, erased.frozen_holding),
        ),
        ("Raw files that hold them. pft never changes raw/, so that is for you.", remains.raw),
        ("Raw files that pft did not read. They may hold them too.", remains.unread_raw),
        ("Paths with their identifier that the table files still has.", remains.published_paths),
        ("Lists with a row for them. Keep the withdrawal: it keeps them out.", remains.lists),
        ("Other files in which their identifier stands.", remains.mentioning),
        ("Other files that could not be searched.", remains.unsearched),
    ):
        if names:
            yield f"  {title}"
            yield from (f"    {name}" for name in names)
    yield "  The table decisions keeps their identifier, with each decision and its reason."
    yield "  Copies outside the study folder, such as backups and exports, were not looked for."


def _named(study: Path, paths: Iterable[Path]) -> list[str]:
    return [path.relative_to(study).as_posix() for path in paths]
