"""From the methods' rows and the reported values to every table of results, validated."""

from collections import defaultdict

import pandas as pd
import pyarrow as pa

from pipelines.common.findings import Row, located
from pipelines.common.serial import digest
from pipelines.common.validation import published
from pipelines.derive.bronchodilator import bronchodilator, responders
from pipelines.derive.merge import merge_reported
from pipelines.derive.zscores import zscores
from pipelines.ingest.intake import Intake
from pipelines.ingest.study_lists import overrides_digest
from pipelines.methods import METHODS
from pipelines.settings.sections import Settings
from schemas.keys import STAGE_KEY, VISIT_KEY
from schemas.measures import MEASURES
from schemas.published import TABLES
from schemas.visits import HEADLINES

_WRITTEN_WHEN_PUBLISHING = ("runs", "changes")


def tabulate(
    intake: Intake, computed: dict[str, pa.Table], settings: Settings
) -> dict[str, pa.Table]:
    catalogue = intake.catalogue
    data = {
        name: computed.get(name, table.arrow_schema().empty_table())
        for name, table in TABLES.items()
        if name not in _WRITTEN_WHEN_PUBLISHING
    }
    catalogue.findings += data["findings"].to_pylist()
    for spec in filter(None, (method.reported for method in METHODS.values())):
        from_recordings = data[spec.table.name].to_pandas()
        data[spec.table.name] = merge_reported(
            spec, from_recordings, intake.reported, settings, catalogue.findings
        )

    stages = _headlines(data, intake.subjects)
    scores = zscores(stages, intake.reported, settings)
    pairs = bronchodilator(scores, settings)
    data |= {
        "zscores": scores,
        "bronchodilator": pairs,
        "visits": _with_scores(stages, scores, pairs),
        "subjects": intake.subjects,
        "reported": intake.reported,
        "files": list(catalogue.files.values()),
        "findings": located(catalogue.findings, catalogue.files),
        "provenance": _provenance(intake),
    }
    return {name: published(TABLES[name], data.pop(name)) for name in list(data)}


def _headlines(data: dict[str, pa.Table | pd.DataFrame], subjects: pa.Table) -> pd.DataFrame:
    frames = {
        name: data[name].to_pandas() if isinstance(data[name], pa.Table) else data[name]
        for name in HEADLINES
    }
    stage_keys = [frame[list(STAGE_KEY)] for frame in frames.values() if "stage" in frame]
    stages = pd.concat(stage_keys).drop_duplicates().astype("str")
    stages = stages.merge(subjects.drop_columns("listed").to_pandas(), on=list(VISIT_KEY))
    for name, frame in frames.items():
        key = list(STAGE_KEY if "stage" in frame else VISIT_KEY)
        taken = frame[[*key, *HEADLINES[name]]].rename(columns=HEADLINES[name])
        stages = stages.merge(taken.astype(dict.fromkeys(key, "str")), on=key, how="left")
    return stages


def _with_scores(stages: pd.DataFrame, scores: pd.DataFrame, pairs: pd.DataFrame) -> pd.DataFrame:
    headline = scores[scores.headline]
    if len(headline):
        wide = headline.pivot(
            index=list(STAGE_KEY), columns="measure", values=["z", "percent_predicted"]
        )
        wide.columns = [
            f"{MEASURES[measure].stem}_{'z' if kind == 'z' else 'pct_pred'}"
            for kind, measure in wide.columns
        ]
        stages = stages.join(wide, on=list(STAGE_KEY))
    return stages.merge(responders(pairs), on=list(VISIT_KEY), how="left") if len(pairs) else stages


def _provenance(intake: Intake) -> list[Row]:
    recordings, values = defaultdict(list), defaultdict(list)
    for each in intake.catalogue.recordings:
        recordings[each["centre"], each["subject"], each["visit"]].append(each)
    for row in intake.catalogue.rows:
        values[row["centre"], row["subject"], row["visit"]].append(
            [row["file_id"], row["stage"], row["measures"]]
        )
    return [
        {
            **dict(zip(VISIT_KEY, key, strict=True)),
            "files": digest([[[x["file_id"], x["sha256"]] for x in recordings[key]], values[key]]),
            "demographics": digest(sorted(item for item in person.items() if item[1] is not None)),
            "overrides": overrides_digest(recordings[key], intake.overrides),
        }
        for key, person in intake.people.items()
    ]
