"""Keeps a subject identifier that names a person out of the cache and the results."""

from collections.abc import Iterable
from dataclasses import replace

from pipelines.common.errors import Refusal
from pipelines.common.findings import Finding
from pipelines.ingest.link.catalogue import Catalogue
from pipelines.ingest.records import ReadPart
from pipelines.ingest.vocabulary.privacy import names_a_person
from pipelines.settings.sections import Settings

_HIDDEN = "…"
PERSONAL = Refusal(
    "personal_identifier",
    "a subject identifier looks like a person's name, so its data were left out. Use the study's "
    "code for the subject.",
    advice="If it is no name, set privacy.check_identifiers to false.",
)


def with_stand_ins(part: ReadPart) -> ReadPart:
    """For the cache. The people stay apart, as a folder may yet say whose a recording is."""
    subjects = [*(x.identity.subject for x in part.recordings), *(x.subject for x in part.findings)]
    subjects += part.rows["subject"].levels if "subject" in part.rows else ()
    names = dict.fromkeys(name for name in subjects if name and names_a_person(name))
    if not names:
        return part
    stand_ins: dict[str | None, str] = {name: f"{_HIDDEN}{at}" for at, name in enumerate(names)}
    rows, recordings = dict(part.rows), []
    if own := rows.get("subject"):
        rows["subject"] = own._replace(levels=[stand_ins.get(x, x) for x in own.levels])
    for each in part.recordings:
        subject = stand_ins.get(each.identity.subject, each.identity.subject)
        recordings.append(each._replace(identity=each.identity._replace(subject=subject)))
    return part._replace(recordings=recordings, rows=rows, findings=_without(part.findings, names))


def without_named_people(catalogue: Catalogue, settings: Settings) -> Catalogue:
    """Leaves out the data of a stand-in, and of a subject whose folder has a person's name."""
    rows, files = catalogue.rows, dict(catalogue.files)
    filed = {(x.centre, x.subject) for x in files.values()}
    filed.update(x.owner[:2] for x in catalogue.recordings)
    named = {who for who in filed if is_named(who[0], who[1], settings)}
    in_folders = [key for key, x in files.items() if (x.centre, x.subject) in named]
    is_lost = rows.subject.str.startswith(_HIDDEN) | rows.file_id.isin(in_folders)
    if not (named or is_lost.any()):
        return catalogue
    recordings = [each for each in catalogue.recordings if each.owner[:2] not in named]
    touched = {x.file_id for x in catalogue.recordings if x.owner[:2] in named}
    touched.update(rows.file_id[is_lost])
    emptied = touched - {*rows.file_id[~is_lost].unique(), *(each.file_id for each in recordings)}
    names = {subject for _, subject in named}
    for key, file in files.items():
        file = file._replace(subject=None, visit=None) if file.subject in names else file
        files[key] = file.refused(PERSONAL) if key in emptied else file
    findings = _without(catalogue.findings, names)
    findings += [files[key].claim(left_out()) for key in sorted(touched)]
    kept = rows[~is_lost].reset_index(drop=True)
    return replace(catalogue, files=files, recordings=recordings, rows=kept, findings=findings)


def is_named(centre: str | None, subject: str | None, settings: Settings) -> bool:
    if not subject or subject.startswith(_HIDDEN):
        return bool(subject)
    return settings.of(centre).privacy.check_identifiers and names_a_person(subject)


def left_out(centre: str | None = None, line: int | None = None) -> Finding:
    return Finding(PERSONAL.code, PERSONAL.message, centre, line=line, advice=PERSONAL.advice)


def _without(findings: Iterable[Finding], names: Iterable[str | None]) -> list[Finding]:
    hidden = set(names)
    return [replace(x, subject=None, visit=None) if x.subject in hidden else x for x in findings]
