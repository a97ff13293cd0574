"""What the methods share when they turn verdicts, overrides and failures into rows."""

from collections import defaultdict
from collections.abc import Iterable

from pft_core.findings import Finding, Missing
from pipelines.methods.method import Measured, Row, Visit
from schemas.declare import Table


def measurable(
    visit: Visit, stage: str, recordings: list[Measured], tests: Table, stages: Table, empty: Row
) -> list[Measured]:
    """The recordings with a result. Each other gets a row with its reason, as may the stage."""
    for failed in (each for each in recordings if each.result is None):
        visit.add(
            tests,
            failed.key,
            {name: value for name, value in empty.items() if name in tests.names},
            failed.override_columns(),
            included=False,
            reason=failed.failure,
            auto_included=False,
            auto_reason=failed.failure,
            auto_rules=failed.failure_code,
        )
    measured = [each for each in recordings if each.result]
    if not measured:
        reason = "; ".join(dict.fromkeys(each.failure or "" for each in recordings))
        visit.add(stages, empty, stage=stage, reason=reason)
    return measured


def overrides_by_position(
    recordings: list[Measured], breaths: list[set[int]], visit: Visit
) -> tuple[dict[int, bool], dict[tuple[int, int], bool]]:
    """Overrides of whole recordings and of breaths. One for a breath that is not there is noted."""
    whole, by_breath = {}, {}
    for position, recording in enumerate(recordings):
        for breath, override in recording.overrides.items():
            if breath == 0:
                whole[position] = override.accept
            elif breath in breaths[position]:
                by_breath[position, breath] = override.accept
            else:
                message = f"an override names breath {breath}, which this recording lacks."
                visit.note("override_unmatched", message, recording.key, severity="warning")
    return whole, by_breath


def note_all(visit: Visit, findings: Iterable[Finding], key: Row) -> None:
    for found in findings:
        visit.note(
            found.code,
            found.message,
            key,
            severity="error" if found.excludes else "warning",
            breaths=found.breaths,
            advice=found.advice,
        )


def explain_nulls(missing: Iterable[Missing]) -> str | None:
    measures = defaultdict(list)
    for each in missing:
        measures[each.reason.rstrip(".")].append(each.measure)
    # Where nearly everything is null, a list of it would only bury the reason.
    explained = [
        why if len(names) > 14 else f"{why} (null: {', '.join(names)})"
        for why, names in measures.items()
    ]
    return "; ".join(explained) or None
