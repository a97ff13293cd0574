"""From the methods' rows and the reported values to every table of results, validated."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa

from pipelines.common.findings import Finding, located
from pipelines.common.serial import digest
from pipelines.common.validation import published
from pipelines.derive.bronchodilator import bronchodilator, responders
from pipelines.derive.merge import merge_reported
from pipelines.derive.mixed import without_mixed_stages
from pipelines.derive.possible import without_impossible
from pipelines.derive.zscores import ancestry_notes, zscores
from pipelines.ingest.catalogue import overrides_digest
from pipelines.ingest.intake import Intake
from pipelines.methods import METHODS
from pipelines.settings.sections import Settings
from schemas.keys import STAGE_KEY, VISIT_KEY
from schemas.measures import MEASURES
from schemas.published import TABLES
from schemas.visits import HEADLINES

_WRITTEN_WHEN_PUBLISHING = ("runs", "changes")


def tabulate(
    intake: Intake,
    computed: Mapping[str, pa.Table],
    failures: Sequence[Finding],
    settings: Settings,
) -> dict[str, pa.Table]:
    files = intake.catalogue.files
    data = {
        name: computed.get(name, table.arrow_schema().empty_table())
        for name, table in TABLES.items()
        if name not in _WRITTEN_WHEN_PUBLISHING
    }
    findings = [*intake.findings, *failures, *(Finding(**x) for x in data["findings"].to_pylist())]
    data, mixed = without_mixed_stages(data, files, settings)
    findings += mixed
    for spec in filter(None, (method.reported for method in METHODS.values())):
        from_recordings = data[spec.table.name].to_pandas()
        data[spec.table.name], found = merge_reported(
            spec, from_recordings, intake.reported, settings
        )
        findings += found

    stages = _headlines(data, intake.subjects)
    scores, impossible = without_impossible(zscores(stages, intake.reported, settings), settings)
    findings += impossible
    findings += ancestry_notes(scores)
    pairs = bronchodilator(scores, settings)
    data |= {
        "zscores": scores,
        "bronchodilator": pairs,
        "visits": _with_scores(stages, scores, pairs),
        "subjects": intake.subjects,
        "stages": intake.stages,
        "reported": intake.reported,
        "files": list(files.values()),
        "findings": located(findings, {key: file.label for key, file in files.items()}),
        "decisions": list(intake.decisions),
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


def _provenance(intake: Intake) -> list[dict[str, Any]]:
    recordings, values = intake.catalogue.recordings_by_visit(), defaultdict(list)
    for owner, file_id, row in intake.catalogue.rows:
        values[owner[:3]].append(
            [file_id, owner.stage, [x[:3] + x[4:] * bool(x.left_out) for x in row.values]]
        )
    rows = []
    for key, (person, day, listed) in intake.people.items():
        known = person.known() | {"visit_date": day, "listed": listed}
        own = recordings.get(key, [])
        hashes = {
            "files": digest([[[x.file_id, x.sha256] for x in own], values[key]]),
            "demographics": digest(sorted(item for item in known.items() if item[1] is not None)),
            "overrides": overrides_digest(own, intake.overrides),
        }
        rows.append(dict(zip(VISIT_KEY, key, strict=True)) | hashes)
    return rows
