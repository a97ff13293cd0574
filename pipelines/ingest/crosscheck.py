"""Checks that need more than one file."""

from collections import Counter, defaultdict
from operator import itemgetter

from pipelines.common.findings import Row, finding
from pipelines.ingest.catalogue import Catalogue, place_of

_CROSS_TALK_FIXED = (3, 3, 1)
_owner = itemgetter("centre", "subject", "visit", "stage")


def drop_repeated_recordings(catalogue: Catalogue) -> None:
    """A recording sent twice counts once. Under two subjects or visits, nobody can tell whose it
    is, so both keep it and both get a finding."""
    seen: dict[str, dict[tuple[str, ...], Row]] = defaultdict(dict)
    kept, repeated = [], []
    for recording in catalogue.recordings:
        owner = _owner(recording)
        first = seen[recording["digest"]].setdefault(owner, recording)
        if first is recording or ("failure" in recording and "failure" in first):
            kept.append(recording)
        elif "failure" in first:
            # The same samples, sent again with what was missing above the header.
            seen[recording["digest"]][owner] = recording
            kept.append(recording)
        else:
            repeated.append((recording, first))
    catalogue.recordings = kept

    still_used = Counter(recording["file_id"] for recording in kept if "failure" not in recording)
    dropped = set()
    for recording, first in repeated:
        file = catalogue.files[recording["file_id"]]
        file["n_recordings"] = still_used[file["file_id"]]
        why = f"it repeats a recording of file {first['file_id']}, which counts once"
        catalogue.findings.append(
            finding("info", "duplicate_recording", f"{why}.", **place_of(recording))
        )
        if not file["n_recordings"] and file["status"] == "ok":
            catalogue.refuse(file, "ignored", "duplicate_recording", why)
            dropped.add(file["file_id"])
    # Values without a curve, as an ndd trial may have, are not lost with the file's repeats.
    catalogue.rows = [
        row
        for row in catalogue.rows
        if row["file_id"] not in dropped or catalogue.files[row["file_id"]]["kind"] == "blow"
    ]
    for owners in seen.values():
        if len(owners) > 1:
            _note_shared(catalogue, owners)


def _note_shared(catalogue: Catalogue, owners: dict[tuple[str, ...], Row]) -> None:
    several_people = len({owner[:2] for owner in owners}) > 1
    code = "same_recording_two_subjects" if several_people else "same_recording_two_visits"
    first, second, *_ = owners
    for owner, recording in owners.items():
        if "failure" not in recording:
            other = second if owner == first else first
            message = (
                f"the same recording is also filed under {'/'.join(other[:3])} {other[3]}. Both "
                "were analysed; remove the one that is misfiled."
            )
            catalogue.findings.append(finding("warning", code, message, **place_of(recording)))


def note_mixed_spiroware(catalogue: Catalogue) -> None:
    sides: dict[bool, set[str]] = defaultdict(set)
    for file in catalogue.files.values():
        name, _, version = (file.get("software_version") or "").partition(" ")
        if name == "Spiroware" and file["status"] == "ok":
            sides[tuple(map(int, version.split("."))) < _CROSS_TALK_FIXED].add(file["centre"])
    if len(sides) == 2:
        message = (
            "washouts from Spiroware before 3.3.1 are mixed with later ones in this study. The "
            "older ones have a sensor cross-talk error of about 9% in FRC and 12% in LCI. Export "
            "them again with a current version."
        )
        for centre in sorted(sides[True]):
            catalogue.findings.append(
                finding("warning", "spiroware_versions", message, centre=centre)
            )
