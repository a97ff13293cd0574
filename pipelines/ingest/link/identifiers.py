"""Keeps a subject identifier that names a person out of the cache and the results."""

from dataclasses import replace
from typing import TypeVar

from pipelines.common.errors import Refusal
from pipelines.common.findings import Finding, Fix
from pipelines.ingest.link.catalogue import Catalogue
from pipelines.ingest.records import MeasuredRecording, ReadPart, Row
from pipelines.ingest.vocabulary.privacy import names_a_person
from pipelines.settings.sections import Settings

Entry = TypeVar("Entry", MeasuredRecording, Row)
_HIDDEN = "…"
PERSONAL = Refusal(
    "personal_identifier",
    "a subject identifier looks like a person's name, so its data were left out. Use the study's "
    "code for the subject. If it is no name, set privacy.check_identifiers to false",
    fixes=(Fix("privacy", "check_identifiers", "false", "only if these are no names", True),),
)


def with_stand_ins(part: ReadPart) -> ReadPart:
    """For the cache. The people stay apart, as a folder may yet say whose a recording is."""
    subjects = [each.identity.subject for each in part.recordings]
    subjects += [each.identity.subject for each in part.rows]
    subjects += [found.subject for found in part.findings]
    names = [name for name in dict.fromkeys(subjects) if name and names_a_person(name)]
    if not names:
        return part
    stand_ins: dict[str | None, str] = {name: f"{_HIDDEN}{at}" for at, name in enumerate(names)}

    def renamed(entry: Entry) -> Entry:
        subject = stand_ins.get(entry.identity.subject, entry.identity.subject)
        return entry._replace(identity=entry.identity._replace(subject=subject))

    return part._replace(
        recordings=[renamed(each) for each in part.recordings],
        rows=[renamed(each) for each in part.rows],
        findings=[replace(x, subject=None) if x.subject in stand_ins else x for x in part.findings],
    )


def without_named_people(catalogue: Catalogue, settings: Settings) -> Catalogue:
    """Leaves out the data of a stand-in, and of a subject whose folder has a person's name."""
    everyone = {entry.owner[:2] for entry in catalogue.entries}
    filed = {(file.centre, file.subject) for file in catalogue.files.values()}
    named = {who for who in everyone | filed if is_named(who[0], who[1], settings)}
    if not named:
        return catalogue
    kept = replace(
        catalogue,
        recordings=[each for each in catalogue.recordings if each.owner[:2] not in named],
        rows=[each for each in catalogue.rows if each.owner[:2] not in named],
    )
    touched = {entry.file_id for entry in catalogue.entries if entry.owner[:2] in named}
    emptied = touched - {entry.file_id for entry in kept.entries}
    files, names = dict(catalogue.files), {subject for _, subject in named}
    for key, file in files.items():
        file = file._replace(subject=None, visit=None) if file.subject in names else file
        files[key] = file.refused(PERSONAL) if key in emptied else file
    findings = [
        replace(found, subject=None, visit=None) if found.subject in names else found
        for found in catalogue.findings
    ]
    findings += [files[key].claim(left_out()) for key in sorted(touched)]
    return replace(kept, files=files, findings=findings)


def is_named(centre: str | None, subject: str | None, settings: Settings) -> bool:
    if not subject or subject.startswith(_HIDDEN):
        return bool(subject)
    return settings.of(centre).privacy.check_identifiers and names_a_person(subject)


def left_out(centre: str | None = None, line: int | None = None) -> Finding:
    message = f"{PERSONAL.message}."
    return Finding(PERSONAL.code, message, centre, line=line, fixes=PERSONAL.fixes)
