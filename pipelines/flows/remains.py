"""Lists the files that still hold a withdrawn person, and that are not ours to change."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pipelines.decisions.applying import Decided
from pipelines.execution.reading import Reading
from pipelines.flows.tasks import Run
from pipelines.ingest.link.subject_list import read_subject_list
from pipelines.store import layout
from pipelines.store.person import Person, as_word, distinct, named_for

_OURS = ("runs", "frozen", "cache", "latest", "CURRENT", *layout.PAGES)
_MOST_BYTES = 200_000_000


@dataclass(frozen=True)
class Remains:
    """Paths from the study folder."""

    raw: list[str]
    unread_raw: list[str]
    """Files of their centre that were rejected or ignored, and so may hold anyone."""
    published_paths: list[str]
    """Files named for them that stay in the table `files`, as they may hold others."""
    lists: list[str]
    """The subject list and the files of decisions, if they have a row for the person."""
    mentioning: list[str]
    """Any other file in which the identifier stands, though perhaps with another meaning."""
    unsearched: list[str]
    """Any other file that is not plain text."""


def remains_of(person: Person, run: Run, reading: Reading, intake: Decided) -> Remains:
    study, files = run.context.study, intake.catalogue.files
    people = distinct(intake.subjects.select(["centre", "subject"]))
    others = {subject for centre, subject in people if centre == person.centre}
    holding = intake.withdrawn.get(person.key, set())
    raw = named_for((file.path for file in reading.files), person, others)
    raw.update(file.path for file in reading.files if file.file_id in holding)
    # A table's own centre column can name another centre than its folder.
    folders = {None, person.centre, *(x.centre for x in reading.files if x.file_id in holding)}
    unread = [
        file.path
        for file in files.values()
        if file.status != "ok"
        and file.centre in folders
        and not file.subject
        and others.isdisjoint(file.path.split("/")[2:3])
    ]
    own = {run.files.subjects.name, *(file.name for file in run.files.overrides.files)}
    lists = [run.files.subjects.name] * _is_listed(person, run, intake)
    lists += (x.name for x in run.files.overrides.files if _names(x.data or b"", person))
    found = {name: _holds(study / name, person) for name in _other_files(study) if name not in own}
    return Remains(
        sorted(raw),
        sorted(set(unread) - raw),
        sorted(named_for((file.path for file in files.values()), person, others)),
        lists,
        [name for name, holds in found.items() if holds],
        [name for name, holds in found.items() if holds is None],
    )


def _is_listed(person: Person, run: Run, intake: Decided) -> bool:
    centres, layouts = intake.catalogue.centres | {person.centre}, run.files.layouts.get(None, {})
    rows = read_subject_list(run.files.subjects, run.context.settings, layouts, centres, ()).rows
    return bool(((rows.centre == person.centre) & (rows.subject == person.subject)).any())


def _names(decisions: bytes, person: Person) -> bool:
    """Whether one line has both the centre and the identifier. A workbook counts in any case."""
    text = _text(decisions)
    centre, subject = as_word(person.centre), as_word(person.subject)
    return text is None or any(subject.search(x) and centre.search(x) for x in text.splitlines())


def _other_files(study: Path) -> Iterator[str]:
    """A hidden folder, such as that of git, stands for all that is in it."""
    skipped = {study / "raw", *(study / "results" / name for name in _OURS)}
    for parent, folders, names in os.walk(study):
        paths = [Path(parent, name) for name in sorted((*folders, *names))]
        paths = [path for path in paths if path not in skipped]
        folders[:] = [x.name for x in paths if x.name in folders and not x.name.startswith(".")]
        for path in paths:
            is_our_draft = path.parent == study / "results" and path.name.startswith(".")
            if path.name not in folders and not is_our_draft:
                yield path.relative_to(study).as_posix()


def _holds(path: Path, person: Person) -> bool | None:
    """None if it cannot be searched."""
    word = as_word(person.subject)
    if word.search(path.name):
        return True
    try:
        is_searchable = path.is_file() and path.stat().st_size <= _MOST_BYTES
        text = _text(path.read_bytes()) if is_searchable else None
    except OSError:
        return None
    return None if text is None else person.subject in text and word.search(text) is not None


def _text(data: bytes) -> str | None:
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return data.decode("utf-16", "replace")
    return None if b"\0" in data else data.decode("utf-8", "replace")
