"""From parsed files and the study's lists to validated inputs with their owners."""

from dataclasses import dataclass

import pandas as pd
import pyarrow as pa

from pipelines.common.findings import Row, finding
from pipelines.common.wording import suggestion
from pipelines.ingest import crosscheck, roster
from pipelines.ingest.catalogue import Catalogue, make_catalogue
from pipelines.ingest.dating import assign_visits
from pipelines.ingest.people import VisitKey, resolve_people
from pipelines.ingest.reported import reported_values
from pipelines.ingest.scan import RawFile
from pipelines.ingest.study_lists import ListFile, Overrides, load_subjects, match_overrides
from pipelines.settings.sections import Settings
from schemas.keys import VISIT_KEY


@dataclass
class Intake:
    catalogue: Catalogue
    people: dict[VisitKey, Row]
    subjects: pa.Table
    subjects_read_as: str | None
    reported: pd.DataFrame
    overrides: Overrides

    def people_with_vc(self) -> dict[VisitKey, Row]:
        """With the largest slow vital capacity of each visit, which the airway model needs."""
        slow = self.reported[self.reported.included & self.reported.measure.isin(["vc_l", "ivc_l"])]
        largest = slow.groupby(list(VISIT_KEY)).value.max()
        return self.people | {
            key: self.people[key] | {"vc_l": float(vc)} for key, vc in largest.items()
        }


def take_in(
    files: list[RawFile],
    parts: dict[str, list[Row]],
    subjects: ListFile,
    overrides: ListFile,
    settings: Settings,
) -> Intake:
    catalogue = make_catalogue(files, parts, settings)
    centres = {entry["centre"] for entry in (*catalogue.recordings, *catalogue.rows)}
    listed = load_subjects(subjects, settings, centres)
    catalogue.findings += listed.findings
    assign_visits(catalogue, listed.rows)
    crosscheck.drop_repeated_recordings(catalogue)
    crosscheck.note_mixed_spiroware(catalogue)
    people = resolve_people(catalogue, listed.rows)
    roster.check_identifiers(catalogue, listed.rows, people)
    known = centres | {file.centre for file in files if file.centre}
    for name in settings.centres.keys() - known:
        message = (
            f"there is no centre '{name}' with files, so its settings are "
            f"unused.{suggestion(name, known)}"
        )
        catalogue.findings.append(
            finding("warning", "unknown_centre", message, source="study.toml")
        )
    return Intake(
        catalogue,
        people,
        roster.subjects_table(people, catalogue.findings),
        listed.description,
        reported_values(catalogue, settings),
        match_overrides(overrides, settings, catalogue),
    )
