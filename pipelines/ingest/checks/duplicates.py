"""Checks that need more than one file."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

from pipelines.common.errors import Refusal
from pipelines.common.findings import Finding
from pipelines.ingest.formats.spiroware import has_crosstalk
from pipelines.ingest.link.catalogue import Catalogue, FiledRecording, Owner
from pipelines.ingest.vocabulary.meanings import PERSON
from pipelines.settings.sections import Settings
from schemas.measures import MEASURES


def without_repeated_recordings(catalogue: Catalogue) -> Catalogue:
    """A recording sent twice counts once. Under two subjects or visits, nobody can tell whose it
    is, so both keep it and both get a finding."""
    seen: dict[str, dict[Owner, FiledRecording]] = defaultdict(dict)
    kept, repeated = [], []
    for recording in catalogue.recordings:
        first = seen[recording.content.digest].setdefault(recording.owner, recording)
        if first is not recording and not first.content.failure:
            repeated.append((recording, first))
            continue
        kept.append(recording)
        if not recording.content.failure:
            # Perhaps the same samples, sent again with what was missing above the header.
            seen[recording.content.digest][recording.owner] = recording

    files, findings = dict(catalogue.files), list(catalogue.findings)
    still_used = Counter(each.file_id for each in kept if not each.content.failure)
    dropped = set()
    for (owner, file_id, *_), first in repeated:
        file = files[file_id] = files[file_id]._replace(n_recordings=still_used[file_id])
        why = f"it repeats a recording of file {first.file_id}, which counts once"
        about = (first.content.signal_id,)
        findings.append(Finding("duplicate_recording", f"{why}.", *owner, file_id, about=about))
        if not file.n_recordings and file.status == "ok":
            files[file_id] = file.refused(Refusal("duplicate_recording", why, "ignored"))
            dropped.add(file_id)
    # Values without a curve, as an ndd trial may have, are not lost with the file's repeats.
    lost = [key for key in dropped if files[key].kind != "blow"]
    rows = catalogue.rows.copy()
    # The rows keep their places, by which the checks of their values know them.
    said = [name for name in rows if name in (*MEASURES, *PERSON, "visit_date")]
    rows.loc[rows.file_id.isin(lost), said if lost else []] = None
    findings += [found for owners in seen.values() if len(owners) > 1 for found in _shared(owners)]
    return replace(catalogue, files=files, recordings=kept, rows=rows, findings=findings)


def _shared(owners: dict[Owner, FiledRecording]) -> Iterator[Finding]:
    first, second, *_ = owners
    for owner, recording in owners.items():
        if recording.content.failure:
            continue
        other = second if owner == first else first
        message = (
            f"the same recording is also filed under {'/'.join(other[:3])} {other.stage}. Both "
            "were analysed; remove the one that is misfiled."
        )
        about = recording.content.signal_id, *other
        if len({each[:2] for each in owners}) > 1:
            yield Finding(
                "same_recording_two_subjects", message, *owner, recording.file_id, about=about
            )
        else:
            yield Finding(
                "same_recording_two_visits", message, *owner, recording.file_id, about=about
            )


def mixed_spiroware(catalogue: Catalogue, settings: Settings) -> list[Finding]:
    sides: dict[bool, set[str | None]] = defaultdict(set)
    for file in catalogue.files.values():
        name, _, version = (file.software_version or "").partition(" ")
        if name == "Spiroware" and file.status == "ok":
            corrected = settings.of(file.centre).washout.correct_crosstalk
            sides[has_crosstalk(version) and not corrected].add(file.centre)
    message = (
        "washouts from Spiroware before 3.3.1 are mixed with later or corrected ones in this "
        "study. The older ones have a sensor cross-talk error of about 9% in FRC and 12% in "
        "LCI. Export them again with a current version."
    )
    advice = "Or set washout.correct_crosstalk = true."
    centres = sides[True] if len(sides) == 2 else ()
    return [Finding("spiroware_versions", message, centre, advice=advice) for centre in centres]
