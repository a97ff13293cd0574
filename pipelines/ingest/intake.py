"""From what was read, and the study's lists, to validated inputs with their owners."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pipelines.common.findings import Finding
from pipelines.common.wording import suggestion
from pipelines.ingest.checks import demographics, duplicates, ranges
from pipelines.ingest.checks.identity import without_other_people
from pipelines.ingest.checks.layouts import layouts_table
from pipelines.ingest.checks.pooling import without_doubtful_pooling
from pipelines.ingest.checks.reported import reported_values
from pipelines.ingest.checks.trials import with_latest_rows
from pipelines.ingest.columns import Mask
from pipelines.ingest.layout.model import Layout
from pipelines.ingest.link import roster
from pipelines.ingest.link.catalogue import Catalogue, Overrides, VisitKey
from pipelines.ingest.link.filing import make_catalogue
from pipelines.ingest.link.identifiers import without_named_people
from pipelines.ingest.link.people import resolve_people
from pipelines.ingest.link.stages import with_stages
from pipelines.ingest.link.subject_list import SubjectList, read_subject_list
from pipelines.ingest.link.visits import with_dated_rows_named, with_visits
from pipelines.ingest.records import Reading, ReadPart
from pipelines.ingest.scan import RawFile
from pipelines.ingest.study import StudyFiles
from pipelines.ingest.vocabulary.meanings import BELIEVABLE
from pipelines.settings.sections import Settings
from schemas.keys import VISIT_KEY


class Amendments:
    """What people have decided about the data. `pipelines.decisions` fills it in."""

    def __init__(self, closed: frozenset[str] = frozenset()) -> None:
        self.closed = closed

    def apply(self, catalogue: Catalogue, listed: SubjectList) -> tuple[Catalogue, SubjectList]:
        """Called before any check, so that corrected data are checked like all others."""
        return catalogue, listed


@dataclass(frozen=True)
class Intake:
    catalogue: Catalogue
    """Its rows have gone into `subjects` and `reported`."""
    subjects: pa.Table
    elapsed: pd.DataFrame
    stages: pa.Table
    stage_names: Mapping[str, dict[str, str]]
    """By centre, as `detect.stage_names` proposes them."""
    reported: pd.DataFrame
    layouts: list[dict[str, Any]]
    list_reading: Reading | None
    overrides: Overrides
    closed: frozenset[str]
    """The ids of the findings that a person has closed; see `Finding.is_among`."""
    findings: Sequence[Finding]
    """All so far, the catalogue's included."""

    def recorded_people(self) -> dict[VisitKey, dict[str, Any]]:
        """What is known of the subject at each visit that has recordings, with their slow VC."""
        keys = list(VISIT_KEY)
        slow = self.reported[self.reported.included & self.reported.measure.isin(["vc_l", "ivc_l"])]
        visits = pd.DataFrame(list(self.catalogue.recordings_by_visit()), columns=keys, dtype="str")
        people = visits.merge(self.subjects.select([*keys, "sex", "age", "height_cm"]).to_pandas())
        people = people.merge(slow.groupby(keys).value.max().rename("vc_l"), "left", keys)
        return people.set_index(keys).astype(object).replace({np.nan: None}).to_dict("index")


def take_in(
    files: Sequence[RawFile],
    parts: Mapping[str, Sequence[ReadPart]],
    study: StudyFiles,
    settings: Settings,
    list_draft: Layout | None = None,
    amendments: Amendments | None = None,
) -> Intake:
    """`list_draft` has the answers so far on the subject list, in `pft confirm`."""
    catalogue, listed = gather(files, parts, study, settings, list_draft)
    centres = catalogue.centres
    amendments = amendments or Amendments()
    catalogue, listed = amendments.apply(catalogue, listed)
    failing = ranges.out_of_range(catalogue.rows, catalogue.readings, settings)
    lost, findings = ranges.with_impossible_keys(catalogue.rows, failing)
    catalogue = replace(catalogue, rows=catalogue.rows[~lost].reset_index(drop=True))
    failing = {name: failing[name][~lost] for name in BELIEVABLE if name in catalogue.rows}
    catalogue, stages, stage_names = with_stages(with_visits(catalogue, listed.rows), settings)
    catalogue = duplicates.without_repeated_recordings(with_latest_rows(catalogue, settings))
    catalogue = without_doubtful_pooling(catalogue, settings)

    is_stated = _stated_units(catalogue.rows, catalogue.readings, settings)
    findings += demographics.drop_wrong_units(catalogue.rows, listed.rows, is_stated)
    findings += ranges.drop_impossible(catalogue.rows, failing)
    listed = _checked(listed, catalogue, study.subjects.name, settings)
    catalogue = without_other_people(catalogue, listed.rows, settings, amendments.closed)
    people = resolve_people(catalogue, listed.rows)
    demographics.check_people(people, settings)
    subjects = roster.subjects_table(people)
    catalogue, reported = reported_values(catalogue, failing, is_stated, settings)
    layouts, unconfirmed = layouts_table(catalogue, listed.reading)
    findings += [
        *(*catalogue.findings, *listed.findings, *people.findings, *unconfirmed),
        *duplicates.mixed_spiroware(catalogue, settings),
        *roster.stray_identifiers(people),
        *_unused(settings, study, centres | {file.centre for file in files if file.centre}),
    ]
    # Only the centres are still asked for, and the rows of a large study are its largest part.
    catalogue = replace(catalogue, rows=catalogue.rows[["centre"]].drop_duplicates())
    read = subjects, roster.elapsed_table(people), stages, stage_names, reported, layouts
    return Intake(catalogue, *read, listed.reading, {}, amendments.closed, findings)


def gather(
    files: Sequence[RawFile],
    parts: Mapping[str, Sequence[ReadPart]],
    study: StudyFiles,
    settings: Settings,
    list_draft: Layout | None = None,
) -> tuple[Catalogue, SubjectList]:
    """The exports and the subject list as they were sent, before any decision or check."""
    catalogue = without_named_people(make_catalogue(files, parts, settings), settings)
    centres = catalogue.centres
    visits = {
        *catalogue.rows.visit.dropna().unique(),
        *(x.owner.visit for x in catalogue.recordings),
    } - {""}
    listed = read_subject_list(
        study.subjects, settings, study.layouts.get(None, {}), centres, visits, list_draft
    )
    return catalogue, listed


def _checked(
    listed: SubjectList, catalogue: Catalogue, name: str, settings: Settings
) -> SubjectList:
    if not listed.reading:
        return listed
    rows, readings = with_dated_rows_named(listed.rows, catalogue), [(None, listed.reading)]
    failing = ranges.out_of_range(rows, readings, settings)
    is_stated = _stated_units(rows, readings, settings)
    found = [*demographics.drop_wrong_units(rows, catalogue.rows, is_stated)]
    found += ranges.drop_impossible(rows, failing)
    findings = [*listed.findings, *(replace(x, source=name) for x in found)]
    return replace(listed, rows=rows, findings=findings)


def _stated_units(
    rows: pd.DataFrame, readings: Sequence[tuple[str | None, Reading]], settings: Settings
) -> Callable[[str], Mask]:
    """For a quantity, the rows in which a person has stated its unit."""

    def is_stated(name: str) -> Mask:
        stated = (
            x.status == "confirmed" or name in (*x.stated_units, *settings.of(centre).input.units)
            for centre, x in readings
        )
        return np.fromiter(stated, bool)[rows.layout.to_numpy()]

    return is_stated


def _unused(settings: Settings, study: StudyFiles, centres: set[str]) -> Iterator[Finding]:
    for names, what, source in (
        (settings.centres, "settings", "study.toml"),
        (study.layouts, "layouts", "layouts"),
    ):
        for name in filter(None, names.keys() - centres):
            message = f"there is no centre '{name}' with files, so its {what} are unused."
            yield Finding(
                "unknown_centre",
                message + suggestion(name, centres),
                source=source,
                about=(name, source),
            )
