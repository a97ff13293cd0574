"""Makes the catalogue from the raw files and what was read in them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from pipelines.common.errors import Refusal, RejectedError
from pipelines.common.findings import Finding, Severity
from pipelines.ingest.detect.measures import names_predictions
from pipelines.ingest.link.catalogue import Catalogue, File, FiledRecording, FiledRow, Owner
from pipelines.ingest.link.owners import identify, path_hints, shared_folders
from pipelines.ingest.link.paths import matches, names_rejection
from pipelines.ingest.records import Identity, ReadPart
from pipelines.ingest.scan import RawFile, file_id
from pipelines.ingest.vocabulary.privacy import masked
from pipelines.settings.input import InputSettings
from pipelines.settings.sections import Settings

_Filed = Iterator[File | FiledRecording | FiledRow | Finding]


class _Folders(NamedTuple):
    centres: set[str]
    shared: set[tuple[str | None, Identity]]


def make_catalogue(
    files: Sequence[RawFile], parts: Mapping[str, Sequence[ReadPart]], settings: Settings
) -> Catalogue:
    centres = {raw.centre.casefold() for raw in files if raw.centre}
    folders = _Folders(centres, shared_folders(files, parts, settings))
    filed = [
        each
        for raw in files
        for each in _file(raw, parts.get(raw.file_id, ()), settings.of(raw.centre).input, folders)
    ]
    return Catalogue(
        {each.file_id: each for each in filed if type(each) is File},
        [each for each in filed if type(each) is FiledRecording],
        [each for each in filed if type(each) is FiledRow],
        [each for each in filed if type(each) is Finding],
    )


def _file(
    raw: RawFile, parts: Sequence[ReadPart], settings: InputSettings, folders: _Folders
) -> _Filed:
    label = masked(raw.inner.rpartition("/")[2])
    file = File(raw.file_id, raw.path, label, raw.centre, raw.sha256, raw.size or None)
    if raw.refusal:
        if raw.centre and raw.refusal.code != "not_an_export":
            path = path_hints(raw.inner, "", settings)
            file = file._replace(subject=path.subject, visit=path.visit)
        yield from _refused(file, raw.refusal)
        return
    wanted = [x for x in parts if not x.refusal or x.refusal.status != "ignored"] or parts[:1]
    if len(wanted) == 1:
        yield from _part(raw, wanted[0], file, settings, folders)
        return
    yield file._replace(kind="archive")
    taken = set()
    for part in parts:
        inside = f"{raw.path}{'' if part.member.startswith('#') else '/'}{part.member}"
        while inside in taken:
            inside += "+"
        taken.add(inside)
        name = masked(part.member.rpartition("/")[2].lstrip("#"))
        member = File(file_id(inside), inside, f"{name} in {label}", raw.centre, raw.sha256)
        yield from _part(raw, part, member, settings, folders)


def _plain_pre(owners: Sequence[Owner]) -> str | None:
    return None if any(owner.stage for owner in owners) else "pre"


def _refusal_by_name(
    raw: RawFile, part: ReadPart, file: File, path: Identity, settings: InputSettings
) -> Refusal | None:
    if part.rows and names_predictions(file.path):
        message = "by its name it holds predicted values. If they are measured, rename it"
        return Refusal("predicted_values", message)
    steps = {*raw.inner.split("/"), *part.member.split("/")} - {path.subject, path.visit}
    is_rejected = part.recordings and any(map(names_rejection, filter(None, steps)))
    if is_rejected and not any(matches(raw.inner, x) for x in settings.files):
        message = (
            "by its name or folder it was rejected. If so, list it in input.ignore. If it counts, "
            "give its stage in input.files"
        )
        return Refusal("named_rejected", message)
    return None


def _refused(file: File, refusal: Refusal) -> _Filed:
    yield file.refused(refusal)
    if refusal.status == "rejected" or refusal.for_now:
        severity: Severity = "error" if refusal.status == "rejected" else "warning"
        message = f"{refusal.message.rstrip('.')}."
        advice = refusal.advice and f"{refusal.advice.rstrip('.')}."
        yield file.claim(
            Finding(
                refusal.code,
                message,
                line=refusal.line,
                fixes=refusal.fixes,
                advice=advice,
                severity=severity,
            )
        )


def _part(
    raw: RawFile, part: ReadPart, file: File, settings: InputSettings, folders: _Folders
) -> _Filed:
    path, form = path_hints(raw.inner, part.member, settings), part.format
    if refusal := part.refusal or _refusal_by_name(raw, part, file, path, settings):
        by_path = file._replace(subject=path.subject, visit=path.visit)
        yield from _refused(file if refusal.status == "ignored" else by_path, refusal)
        return
    assert form and raw.centre
    is_shared = bool(folders.shared) and (raw.centre, path._replace(stage=None)) in folders.shared
    try:
        owners, mismatches = identify(
            [*part.recordings, *part.rows], form, raw.centre, path, folders.centres, is_shared
        )
    except RejectedError as error:
        yield from _refused(file.read_as(form, path.subject, path.visit), error.refusal)
        return
    if mismatches:
        yield from map(file.read_as(form, path.subject, path.visit).claim, mismatches)
    count = len(part.recordings)
    failures = [each.failure for each in part.recordings if each.failure]
    _, subject, visit, stage = [
        keys[0] or None if len(set(keys)) == 1 else None
        for keys in zip(*(owners[:count] or owners), strict=True)
    ]
    stage = None if form.kind == "table" else stage or _plain_pre(owners)
    file = file.read_as(form, subject, visit, stage, count - len(failures))
    yield from map(file.claim, part.findings)
    open_doubts = [doubt for doubt in form.doubts if doubt.holds_at(path)]
    for doubt in open_doubts:
        otherwise = ', or set its label to "ignore" in input.columns' if doubt.line else ""
        message = (
            f"{doubt.place} is not understood and {doubt.why}, so nothing in the file was used. "
            f"Say what it means in {doubt.fixes[0].setting}{otherwise}."
        )
        yield file.claim(Finding("unread_column", message, fixes=doubt.fixes))
    why = open_doubts and f"{open_doubts[0].place} is not understood"

    in_vain = failures and not file.n_recordings and not any(row.values for row in part.rows)
    yield from _refused(file, failures[0]) if in_vain else [file]
    for number, (owner, each) in enumerate(zip(owners, part.recordings, strict=False), 1):
        filed = FiledRecording(
            owner, file.file_id, number, form.kind, raw.file_id, raw.sha256, each
        )
        yield filed.withheld("unread_column", why) if why else filed
        if each.failure and not in_vain:
            message = f"recording {number} cannot be measured: {each.failure.message.rstrip('.')}."
            who = *owner[:2], owner.visit or None, owner.stage or "pre"
            yield Finding(
                each.failure.code,
                message,
                *who,
                file.file_id,
                each.failure.line,
                advice=each.failure.advice,
            )
    for owner, row in zip(owners[count:], part.rows, strict=True):
        entry = FiledRow(owner, file.file_id, row)
        yield entry.withheld("unread_column", why) if why else entry
