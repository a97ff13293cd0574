"""Says what became of each file, and whose recordings and values it holds."""

from dataclasses import dataclass, field

from pipelines.common.findings import Row, finding
from pipelines.ingest.readers.labels import Vocabulary
from pipelines.ingest.readers.paths import identity_in_path, masked, require_one_stage
from pipelines.ingest.readers.types import RejectedError
from pipelines.ingest.scan import RawFile, file_id
from pipelines.settings.sections import Settings

_WHO = ("centre", "subject", "visit", "stage")
_DESCRIPTION = ("kind", "format", "columns", "software_version")


@dataclass
class Catalogue:
    files: dict[str, Row] = field(default_factory=dict)
    recordings: list[Row] = field(default_factory=list)
    """Keys, `visit_date`, `kind`, `digest`, and the cache's `slot` and `item` or a `failure`."""
    rows: list[Row] = field(default_factory=list)
    """Keys, `visit_date`, `file_id`, `line`, `person` and `measures`. A visit may still be None."""
    findings: list[Row] = field(default_factory=list)

    def refuse(
        self, file: Row, status: str, code: str, reason: str, line: int | None = None
    ) -> None:
        reason = reason.rstrip(".")
        file |= {
            "status": status,
            "code": code,
            "reason": f"line {line}: {reason}" if line else reason,
        }
        if status == "rejected" or code == "still_copying":
            severity = "error" if status == "rejected" else "warning"
            self.findings.append(finding(severity, code, f"{reason}.", line=line, **place_of(file)))  # type: ignore[arg-type]


def place_of(row: Row) -> Row:
    return {key: row.get(key) for key in (*_WHO, "file_id")}


def make_catalogue(
    files: list[RawFile], parts_of: dict[str, list[Row]], settings: Settings
) -> Catalogue:
    catalogue = Catalogue()
    for file in files:
        base: Row = {"centre": file.centre, "size_bytes": file.size or None, "sha256": file.sha256}
        own = base | {"file_id": file.file_id, "path": file.path, "status": "ok"}
        own["label"] = masked(file.inner.rpartition("/")[2])
        catalogue.files[file.file_id] = own
        if file.refusal:
            if file.centre and file.refusal[1] != "not_an_export":
                own |= _in_path(file, "", settings)
                own["stage"] = None
            catalogue.refuse(own, *file.refusal)
            continue
        parts = parts_of[file.file_id]
        wanted = [part for part in parts if part["status"] != "ignored"] or parts[:1]
        if len(wanted) == 1:
            _add_part(catalogue, file, wanted[0], own, settings)
            continue
        own["kind"] = "archive"
        for part in parts:
            path = f"{file.path}{'' if part['member'].startswith('#') else '/'}{part['member']}"
            while file_id(path) in catalogue.files:
                path += "+"
            row = base | {
                "file_id": file_id(path),
                "path": path,
                "status": "ok",
                "size_bytes": None,
            }
            row["label"] = (
                f"{masked(part['member'].rpartition('/')[2].lstrip('#'))} in {own['label']}"
            )
            catalogue.files[file_id(path)] = row
            _add_part(catalogue, file, part, row, settings)
    return catalogue


def _in_path(file: RawFile, member: str, settings: Settings) -> dict[str, str]:
    """A member counts as if its archive were unpacked where it lies."""
    own = settings.of(file.centre).input
    found = identity_in_path(file.inner.removesuffix(".gz"), own.path_pattern)
    if member:
        inner, _, sheet = member.partition("#")
        if inner:
            unpacked = f"{file.inner.rpartition('/')[0]}/{inner.removesuffix('.gz')}".lstrip("/")
            found |= identity_in_path(unpacked, own.path_pattern)
        found |= identity_in_path(sheet.replace("/", " "), None)
    if found.get("stage") not in (None, "pre", "post"):
        found["stage"] = Vocabulary(own).word("stage", found["stage"]) or "unknown"
    return found


def _add_part(catalogue: Catalogue, file: RawFile, part: Row, row: Row, settings: Settings) -> None:
    in_path = {} if part["status"] == "ignored" else _in_path(file, part["member"], settings)
    row["subject"], row["visit"] = in_path.get("subject"), in_path.get("visit")
    if part["status"] != "ok":
        catalogue.refuse(row, part["status"], part["code"], part["reason"], part["line"])
        return
    for key in _DESCRIPTION:
        row[key] = part[key]
    recordings, rows = part["recordings"], part["rows"]
    try:
        _identify(catalogue, [*recordings, *rows], row, in_path)
    except RejectedError as error:
        catalogue.refuse(row, "rejected", error.code, error.message)
        return
    first, *others = recordings or rows or [{}]
    for key in _WHO[1:]:
        differs = others and any(entry[key] != first[key] for entry in others)
        row[key] = None if differs else first.get(key)
    if part["kind"] == "table":
        row["stage"] = None
    for found in part["findings"]:
        catalogue.findings.append(place_of(row) | found)

    for number, recording in enumerate(recordings, 1):
        recording |= {"recording": number, "kind": part["kind"], "slot": file.file_id}
        recording["sha256"] = file.sha256
    failed = [recording for recording in recordings if "failure" in recording]
    row["n_recordings"] = len(recordings) - len(failed)
    if failed and len(failed) == len(recordings) and not any(entry["measures"] for entry in rows):
        catalogue.refuse(row, "rejected", *failed[0]["failure"])
    else:
        for recording in failed:
            code, why = recording["failure"]
            message = f"recording {recording['recording']} cannot be measured: {why.rstrip('.')}."
            catalogue.findings.append(finding("error", code, message, **place_of(recording)))
    catalogue.recordings += recordings
    for entry in rows:
        entry["from_table"] = part["kind"] == "table"
    catalogue.rows += rows


def _identify(catalogue: Catalogue, entries: list[Row], file: Row, in_path: dict[str, str]) -> None:
    """Give each entry its keys. The export's stage wins over the name's; the folder's subject wins
    over a device's own identifier, but never over a table's."""
    named = {entry.get("subject") for entry in entries} - {None}
    folder = in_path.get("subject")
    elsewhere = bool(folder and named and named != {folder})
    trust_folder = bool(folder) and not (elsewhere and (file["kind"] == "table" or len(named) > 1))
    if elsewhere:
        outcome = "the folder's subject was used" if trust_folder else "the file's own were used"
        message = (
            f"the subject identifiers in the file differ from its folder's; {outcome}. Is it "
            "misfiled?"
        )
        catalogue.findings.append(finding("warning", "subject_mismatch", message, **place_of(file)))
    days = {entry.get("visit_date") for entry in entries} - {None}
    folder_visit = in_path.get("visit") if (trust_folder or not folder) and len(days) <= 1 else None
    for entry in entries:
        entry["file_id"] = file["file_id"]
        entry["subject"] = folder if trust_folder else entry.get("subject")
        entry["visit"] = entry.get("visit") or folder_visit
        entry["stage"] = require_one_stage(entry.get("stage") or _stage_by_name(entry, in_path))
        entry["centre"] = _centre(entry, file["centre"])
        if entry["subject"] is None:
            raise RejectedError(
                "no_subject",
                "neither its content nor its path names a subject. Move it to "
                "<centre>/<subject>/<visit>/, or set input.path_pattern or input.columns",
            )


def _stage_by_name(entry: Row, in_path: dict[str, str]) -> str | None:
    """A table called `pre_post.csv` needs no stage from its name if its columns give them."""
    staged = "measures" in entry and all(stage for stage, _, _ in entry["measures"])
    return None if staged else in_path.get("stage")


def _centre(entry: Row, folder: str) -> str:
    named = entry.get("centre")
    if entry.pop("centre_is_mapped", False):
        return named or folder
    if named and named.casefold() != folder.casefold():
        raise RejectedError(
            "centre_column",
            "its centre column differs from its folder. In input.columns, map that column to "
            '"centre" to use it, or to "ignore"',
        )
    return folder
