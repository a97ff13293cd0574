"""From what was read, and the study's lists, to validated inputs with their owners."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa

from pipelines.common.findings import Finding
from pipelines.common.wording import suggestion
from pipelines.ingest.checks import duplicates as crosscheck
from pipelines.ingest.checks.pooling import without_doubtful_pooling
from pipelines.ingest.checks.values import reported_values
from pipelines.ingest.link import roster
from pipelines.ingest.link.catalogue import Attendance, Catalogue, Overrides, VisitKey
from pipelines.ingest.link.filing import make_catalogue
from pipelines.ingest.link.identifiers import without_named_people
from pipelines.ingest.link.override_lists import Decision
from pipelines.ingest.link.overrides import match_overrides
from pipelines.ingest.link.people import resolve_people
from pipelines.ingest.link.stages import with_stages
from pipelines.ingest.link.subject_list import read_subject_list
from pipelines.ingest.link.visits import with_dated_rows_named, with_visits
from pipelines.ingest.records import ReadPart
from pipelines.ingest.scan import RawFile
from pipelines.ingest.study import ListFile, OverrideFiles
from pipelines.settings.sections import Settings
from schemas.keys import VISIT_KEY


@dataclass(frozen=True)
class Intake:
    catalogue: Catalogue
    people: Mapping[VisitKey, Attendance]
    subjects: pa.Table
    subjects_read_as: str | None
    stages: pa.Table
    reported: pd.DataFrame
    overrides: Overrides
    decisions: Sequence[Decision]
    findings: Sequence[Finding]
    """All so far, the catalogue's included."""

    def slow_vital_capacities(self) -> dict[VisitKey, float]:
        slow = self.reported[self.reported.included & self.reported.measure.isin(["vc_l", "ivc_l"])]
        return dict(slow.groupby(list(VISIT_KEY)).value.max().items())


def take_in(
    files: Sequence[RawFile],
    parts: Mapping[str, Sequence[ReadPart]],
    subject_list: ListFile,
    override_lists: OverrideFiles,
    settings: Settings,
) -> Intake:
    catalogue = without_named_people(make_catalogue(files, parts, settings), settings)
    centres = {entry.owner.centre for entry in catalogue.entries}
    listed = read_subject_list(subject_list, settings, centres)
    catalogue, stages = with_stages(with_visits(catalogue, listed), settings)
    catalogue = crosscheck.without_repeated_recordings(catalogue)
    catalogue = without_doubtful_pooling(catalogue, settings)
    listed = with_dated_rows_named(listed, catalogue)
    people, conflicts = resolve_people(catalogue, listed, settings)
    subjects, of_covariates = roster.subjects_table(people)
    catalogue, reported = reported_values(catalogue, settings)
    overrides, decisions, unmatched = match_overrides(override_lists, settings, catalogue)
    findings = [
        *(*catalogue.findings, *listed.findings, *conflicts, *of_covariates, *unmatched),
        *crosscheck.mixed_spiroware(catalogue, settings),
        *roster.stray_identifiers(catalogue, listed, people),
        *_unused_settings(settings, centres | {file.centre for file in files if file.centre}),
    ]
    return Intake(
        catalogue,
        people,
        subjects,
        listed.read_as,
        stages,
        reported,
        overrides,
        decisions,
        findings,
    )


def _unused_settings(settings: Settings, centres: set[str]) -> Iterator[Finding]:
    for name in settings.centres.keys() - centres:
        message = f"there is no centre '{name}' with files, so its settings are unused."
        message += suggestion(name, centres)
        yield Finding("unknown_centre", message, source="study.toml")
