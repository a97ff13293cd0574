"""The `withdraw` rows: a person who has withdrawn is left out before anything is computed."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from pipelines.common.findings import Finding
from pipelines.decisions.entries import Person, of_people
from pipelines.decisions.rows import Decision, read_all
from pipelines.ingest.link.catalogue import Catalogue, File
from pipelines.ingest.link.paths import path_hints
from pipelines.ingest.link.subject_list import SubjectList
from pipelines.ingest.scan import RawFile
from pipelines.ingest.study import OverrideFiles
from pipelines.settings.sections import Settings


def is_withdrawn(study: Path, settings: Settings, centre: str, subject: str) -> bool:
    rows = read_all(OverrideFiles.load(study), settings)[0]
    return any(
        x.action == "withdraw" and not x.fault and x.person == (centre, subject) for x in rows
    )


def files_of(
    people: Collection[Person], catalogue: Catalogue, settings: Settings
) -> dict[Person, set[str]]:
    """The ids of the files that hold anything of each, even if they could not be read."""
    held: dict[Person, set[str]] = {person: set() for person in people}
    own = catalogue.rows[of_people(catalogue.rows, people)]
    places = [
        *zip(own.centre.tolist(), own.subject.tolist(), own.file_id.tolist(), strict=True),
        *((*x.owner[:2], x.file_id) for x in catalogue.recordings),
        *((x.centre, x.subject, x.file_id) for x in catalogue.findings if x.file_id),
    ]
    centres = {centre for centre, _ in people}
    for file in (x for x in catalogue.files.values() if x.centre in centres):
        places.append((file.centre, file.subject or _folder_subject(file, settings), file.file_id))
    for centre, subject, file_id in places:
        if (person := (centre or "", subject or "")) in held:
            held[person].add(file_id)
    return held


def _folder_subject(file: File, settings: Settings) -> str | None:
    """Of a file that gave no data, such as a scanned report in a person's folder."""
    if file.status == "ok":
        return None
    return path_hints(file.path.split("/", 2)[-1], "", settings.of(file.centre).input).subject


def without(
    held: Mapping[Person, set[str]], catalogue: Catalogue, listed: SubjectList
) -> tuple[Catalogue, SubjectList]:
    """A file that holds nobody else goes too, as its path and its findings tell of the person."""
    rows = catalogue.rows[~of_people(catalogue.rows, held)].reset_index(drop=True)
    recordings = [x for x in catalogue.recordings if x.owner[:2] not in held]
    touched = set[str]().union(*held.values())
    gone = touched - {*rows.file_id.unique(), *(x.file_id for x in recordings)}
    sound = Counter(x.file_id for x in recordings if x.file_id in touched and not x.content.failure)
    files = {key: file for key, file in catalogue.files.items() if key not in gone}
    for file in (files[key] for key in touched - gone):
        left = file.n_recordings and sound[file.file_id]
        subject = None if (file.centre, file.subject) in held else file.subject
        files[file.file_id] = file._replace(subject=subject, n_recordings=left)
    for key in _emptied_archives(catalogue.files, gone):
        del files[key]
    findings = [x for x in catalogue.findings if x.file_id not in gone]
    catalogue = replace(catalogue, files=files, recordings=recordings, rows=rows, findings=findings)
    kept = listed.rows[~of_people(listed.rows, held)].reset_index(drop=True)
    return catalogue, replace(listed, rows=kept)


def _emptied_archives(files: Mapping[str, File], gone: set[str]) -> Iterator[str]:
    members = defaultdict(list)
    archives = {x.path: key for key, x in files.items() if x.kind == "archive"}
    for file in (x for x in files.values() if archives and x.kind != "archive"):
        if (outer := _outermost(file.path, archives)) and file.status != "ignored":
            members[archives[outer]].append(file.file_id)
    emptied = {files[key].path for key, own in members.items() if gone.issuperset(own)}
    for key, file in files.items() if emptied else ():
        if key not in gone and _outermost(file.path, emptied):
            yield key


def raw_files(
    held: Mapping[Person, set[str]], files: Mapping[str, File], raws: Sequence[RawFile]
) -> dict[Person, set[str]]:
    """The same, with the archive or workbook in place of each member."""
    ids = {raw.path: raw.file_id for raw in raws}
    return {
        person: {ids[_outermost(files[key].path, ids)] for key in own}
        for person, own in held.items()
    }


def _outermost(path: str, among: Collection[str]) -> str:
    """The first of these paths that is this one or holds it; empty if there is none."""
    ends = (at for at, letter in enumerate(f"{path}/") if letter in "/#")
    return next((path[:at] for at in ends if path[:at] in among), "")


def of_nobody(rows: Sequence[Decision], known: Collection[Person]) -> Iterator[Finding]:
    """A slip in the identifier would leave the person in the study, so it must not pass unseen."""
    message = (
        "no export and no row of the subject list has the subject that this row withdraws. Check "
        "the identifier, with its leading zeros. If it is right, close this finding."
    )
    for row in (x for x in rows if x.person not in known):
        yield replace(row.finding("withdrawal_unmatched", message), centre=None, subject=None)
