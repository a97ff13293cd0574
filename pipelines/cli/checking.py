"""Commands that show how a study's files are understood, and that settle it."""

from argparse import Namespace
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from pipelines.cli.arguments import Commands, add_command, add_study, add_workers
from pipelines.common.wording import counted, printable

if TYPE_CHECKING:
    from pipelines.common.findings import Finding
    from pipelines.flows.check import Check
    from pipelines.ingest.link.catalogue import File

_OF_ONE_KIND = 3


def add_commands(commands: Commands) -> None:
    summary = "say how the files are understood, and list questions for the centres"
    parser = add_command(commands, "check", check, summary)
    add_study(parser)
    add_workers(parser)
    parser.add_argument("--strict", action="store_true", help="exit with 1 if a file is rejected")
    parser.add_argument("--all", action="store_true", help="list every file and every finding")

    summary = "look at how each kind of table is read, answer what is open, and keep it"
    parser = add_command(commands, "confirm", confirm, summary)
    add_study(parser)
    parser.add_argument("--centre", help="only the tables in this centre's folder")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="LABEL=MEANING",
        help="answer beforehand, such as 'Weeks=elapsed [wk]', 'Level=ignore', 'Sex:1=male', "
        "'visit=sheet name', 'subject=row number' or 'rows=latest'; may be repeated",
    )
    parser.add_argument(
        "--yes",
        action="store_true",
        help="ask nothing: save the layouts with no open question, and exit with 1 if any is left",
    )
    parser.add_argument("--by", metavar="NAME", help="who confirms; default: your login name")


def confirm(options: Namespace) -> int:
    from pipelines.cli.confirming import confirm_study

    return confirm_study(options.study, options.centre, options.set, options.yes, options.by)


def check(options: Namespace) -> int:
    from pipelines.cli import terminal
    from pipelines.flows.check import check_study

    with terminal.following():
        checked = check_study(options.study, options.workers)
    print(*map(printable, _summary(checked, options.all)), sep="\n")
    files = checked.intake.catalogue.files.values()
    return int(options.strict and any(file.status == "rejected" for file in files))


def finding_lines(findings: Sequence["Finding"], most: int | None = _OF_ONE_KIND) -> Iterator[str]:
    """The first few of each kind, and how many more there are."""
    by_kind = defaultdict(list)
    for found in findings:
        by_kind[found.severity, found.code].append(found)
    for (severity, code), own in by_kind.items():
        yield from (f"{severity}: {found.text}" for found in own[:most])
        if most and len(own) > most:
            yield f"{severity}: and {len(own) - most:,} more of the kind {code}"


def _summary(checked: "Check", everything: bool) -> Iterator[str]:
    intake, files = checked.intake, checked.intake.catalogue.files.values()
    by_layout = defaultdict(list)
    for file in files:
        by_layout[file.centre, file.layout].append(file)
    readings = {(centre, x.name): x for centre, x in reversed(intake.catalogue.readings)}
    if listed := intake.list_reading:
        yield from (
            f"subject list: {listed.status.replace('_', ' ')}",
            *_columns(listed.layout.columns),
        )
    for (centre, name), own in by_layout.items():
        reading, counts = readings.get((centre or "", name or "")), Counter(x.status for x in own)
        about = f"{name}, {reading.status.replace('_', ' ')}" if reading else "not read"
        lost = "".join(f", {counts[x]:,} {x}" for x in ("rejected", "ignored") if counts[x])
        yield from ("", f"{centre or 'raw'}: {about} ({counted(len(own), 'file')}{lost})")
        if reading and (everything or reading.status in ("detected", "held")):
            yield from _columns(reading.layout.meanings if reading.is_known else {})
        yield from (line for file in own if everything for line in _file_lines(file))
    yield from ("", *finding_lines(checked.findings, None if everything else _OF_ONE_KIND), "")
    counts = Counter(file.status for file in files)
    yield (
        f"{counted(len(files), 'file')}: {counts['ok']} ok, {counts['rejected']} rejected, "
        f"{counts['ignored']} ignored. {counted(len(checked.findings), 'finding')}."
    ) + " For each file and finding, add --all." * (not everything)
    yield from (f"Questions for {centre}: {path}" for centre, path in checked.questions.items())
    if waiting := sum(row["status"] in ("detected", "held") for row in intake.layouts):
        yield f"{counted(waiting, 'layout')} not confirmed yet. Next: pft confirm"


def _columns(meanings: dict[str, str]) -> Iterator[str]:
    """Those that are read, a line each, and then the others together."""
    read = {x: meaning for x, meaning in meanings.items() if meaning not in ("unread", "ignore")}
    width = max(map(len, read), default=0)
    yield from (f"    {label:<{width}} → {meaning}" for label, meaning in read.items())
    if others := [label for label in meanings if label not in read]:
        yield f"    not read: {', '.join(others)}"


def _file_lines(file: "File") -> Iterator[str]:
    keys = {"subject": file.subject, "visit": file.visit, "stage": file.stage}
    who = ", ".join(f"{name} {key}" for name, key in keys.items() if key)
    yield f"  {file.status:<8} {file.path}" + f"  ({who})" * bool(who and file.kind)
    yield from [f"           {file.reason}"] * bool(file.reason)
