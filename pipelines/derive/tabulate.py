"""From the methods' rows and the reported values to every table of results, validated."""

from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa

from pipelines.common.findings import COPIED, Finding
from pipelines.common.memory import release_unused
from pipelines.common.validation import published
from pipelines.decisions.applying import Decided
from pipelines.decisions.tables import findings_and_decisions
from pipelines.derive import visits
from pipelines.derive.acceptable import only_acceptable
from pipelines.derive.bronchodilator import bronchodilator, responders, withheld_verdicts
from pipelines.derive.challenges import challenges, time_courses
from pipelines.derive.checks import check_study
from pipelines.derive.classes import classes
from pipelines.derive.linked import with_adjusted_dlco, with_derived_volumes
from pipelines.derive.merge import merge_reported
from pipelines.derive.mixed import without_mixed_stages
from pipelines.derive.possible import without_impossible
from pipelines.derive.provenance import provenance
from pipelines.derive.roles import roles_of
from pipelines.derive.zscores import ancestry_notes, with_keys, zscores
from pipelines.ingest.intake import Intake
from pipelines.methods import REPORTED
from pipelines.methods.protocols import protocols_of, unknown_agents
from pipelines.settings.sections import Settings
from schemas.keys import STAGE_KEY, VISIT_KEY
from schemas.published import TABLES
from schemas.visits import HEADLINES

_WRITTEN_WHEN_PUBLISHING = ("runs", "changes")
_DERIVED_HEADLINES = ("classes", "challenge")


def tabulate(
    intake: Decided,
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
    noted = data["findings"].select([*COPIED, "message", "advice"]).to_pylist()
    findings = [*intake.findings, *failures, *(Finding(**x) for x in noted)]
    data, mixed = without_mixed_stages(data, files, settings)
    findings += mixed
    for spec in REPORTED:
        from_recordings = data[spec.table.name].to_pandas()
        data[spec.table.name], found = merge_reported(
            spec, from_recordings, intake.reported, settings
        )
        findings += found
    data["plethysmography"] = with_derived_volumes(data)
    data["gas_transfer"] = with_adjusted_dlco(data["gas_transfer"], intake.subjects)
    release_unused()

    derived, found = _derive(data, intake, settings)
    release_unused()
    findings += found
    data |= derived | {
        "subjects": intake.subjects,
        "stages": intake.stages,
        "reported": intake.reported.drop(columns="replaced"),
        "files": list(files.values()),
        "provenance": provenance(intake),
        "layouts": intake.layouts,
    }
    data |= findings_and_decisions(intake, data, findings)
    del derived
    tables = {name: published(TABLES[name], data.pop(name)) for name in list(data)}
    release_unused()
    return tables | {"visits": visits.with_covariates(tables["visits"], intake.subjects)}


def _derive(
    data: Mapping[str, Any], intake: Intake, settings: Settings
) -> tuple[dict[str, Any], list[Finding]]:
    """The tables that follow from those of the methods."""
    protocols = protocols_of(intake.stages, settings)
    measured = {name: data[name] for name in HEADLINES if name not in _DERIVED_HEADLINES}
    stages = visits.headlines(measured, intake.subjects)
    scores = zscores(stages, intake.reported, settings)
    scores, impossible = without_impossible(scores, stages, settings)
    stages, roles = visits.with_scores(stages, scores), roles_of(stages, protocols)
    acceptable = only_acceptable(stages, data["spirometry"], intake.reported)
    pairs = bronchodilator(scores, acceptable, roles, settings)
    described = acceptable[roles.described].set_index(list(STAGE_KEY))
    challenged = challenges(described, protocols, settings)
    derived = {
        "bronchodilator": pairs.drop(columns="only_usable"),
        "classes": classes(stages, acceptable, roles, settings),
        "challenge": published(TABLES["challenge"], challenged.visits),
        "challenge_steps": challenged.steps,
        "time_course": time_courses(described, protocols),
    }
    for name in _DERIVED_HEADLINES:
        stages = visits.with_columns(stages, derived[name], HEADLINES[name])
    if len(pairs):
        verdicts = responders(pairs)
        names = {name: name for name in verdicts if name not in VISIT_KEY}
        stages = visits.with_columns(stages, verdicts, names)
    if len(intake.elapsed):
        stages = visits.with_columns(stages, intake.elapsed, {"elapsed_days": "elapsed_days"})
    findings = [
        *(*challenged.findings, *withheld_verdicts(pairs), *unknown_agents(protocols)),
        *(*impossible, *ancestry_notes(scores, stages), *visits.displaced_columns(intake.subjects)),
        *check_study(stages, roles, intake, settings),
    ]
    release_unused()
    derived |= {"zscores": with_keys(scores, stages), "visits": stages.drop(columns="visit_row")}
    return derived, findings
