"""Says whose a recording or a row is, from what its export and its path say."""

from collections.abc import Sequence

from pipelines.common.errors import RejectedError
from pipelines.common.findings import Finding
from pipelines.ingest.catalogue import Owner
from pipelines.ingest.readers.labels import Vocabulary
from pipelines.ingest.readers.paths import identity_in_path
from pipelines.ingest.readers.types import Format, Identity, MeasuredRecording, Row
from pipelines.settings.input import InputSettings


def path_hints(inner: str, member: str, settings: InputSettings) -> Identity:
    """A member counts as if its archive were unpacked where it lies."""
    found = identity_in_path(inner.removesuffix(".gz"), settings.path_pattern)
    if member:
        name, _, sheet = member.partition("#")
        if name:
            unpacked = f"{inner.rpartition('/')[0]}/{name.removesuffix('.gz')}".lstrip("/")
            found |= identity_in_path(unpacked, settings.path_pattern)
        found |= identity_in_path(sheet.replace("/", " "), None)
    if found.get("stage") not in (None, "pre", "post"):
        found["stage"] = Vocabulary(settings).word("stage", found["stage"]) or "unknown"
    return Identity(**found)


def identify(
    entries: Sequence[MeasuredRecording | Row], form: Format, centre: str, path: Identity
) -> tuple[list[Owner], list[Finding]]:
    """The export's stage wins over the name's. The folder's subject wins over a device's own
    identifier, but never over a table's."""
    named = {entry.identity.subject for entry in entries} - {None}
    elsewhere = bool(path.subject and named and named != {path.subject})
    trust_folder = path.subject and not (elsewhere and (form.kind == "table" or len(named) > 1))
    days = {entry.identity.visit_date for entry in entries} - {None}
    folder_visit = path.visit if (trust_folder or not path.subject) and len(days) <= 1 else None
    owners = []
    for entry in entries:
        own = entry.identity
        stage, subject = _stage(entry, path), path.subject if trust_folder else own.subject
        whose = _centre(own.centre, centre, form.centre_is_mapped)
        if subject is None:
            raise RejectedError(
                "no_subject",
                "neither its content nor its path names a subject. Move it to "
                "<centre>/<subject>/<visit>/, or set input.path_pattern or input.columns",
            )
        owners.append(Owner(whose, subject, own.visit or folder_visit or "", stage))
    if not elsewhere:
        return owners, []
    outcome = "the folder's subject was used" if trust_folder else "the file's own were used"
    message = (
        f"the subject identifiers in the file differ from its folder's; {outcome}. Is it misfiled?"
    )
    return owners, [Finding("warning", "subject_mismatch", message)]


def _stage(entry: MeasuredRecording | Row, path: Identity) -> str:
    # A table called `pre_post.csv` needs no stage from its name if its columns give them.
    staged = isinstance(entry, Row) and all(value.stage for value in entry.values)
    stage = entry.identity.stage or (None if staged else path.stage) or "pre"
    if stage not in ("pre", "post"):
        raise RejectedError(
            "unknown_stage",
            "neither the file nor its name says clearly whether it is pre or post. Rename it, "
            "or set input.codes.stage",
        )
    return stage


def _centre(named: str | None, folder: str, is_mapped: bool) -> str:
    if is_mapped:
        return named or folder
    if named and named.casefold() != folder.casefold():
        raise RejectedError(
            "centre_column",
            "its centre column differs from its folder. In input.columns, map that column to "
            '"centre" to use it, or to "ignore"',
        )
    return folder
