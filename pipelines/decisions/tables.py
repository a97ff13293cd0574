"""The tables of findings and decisions, which follow from all the others."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from pipelines.common.findings import Finding, finding_rows
from pipelines.decisions.applying import Decided
from pipelines.decisions.findings import identified
from pipelines.decisions.readers import compare_readers
from pipelines.decisions.rows import Decision


def findings_and_decisions(
    intake: Decided, data: Mapping[str, Any], findings: Iterable[Finding]
) -> dict[str, Any]:
    """`data` has the methods' tables."""
    readers = compare_readers(intake.verdicts, intake.catalogue, data, intake.closed)
    known = identified([*findings, *readers.findings], intake, intake.decisions)
    answered = {x.finding_id for x in intake.decisions}
    by_id = {x.finding_id: x for x in known if x.finding_id in answered}
    labels = {key: file.label for key, file in intake.catalogue.files.items()}
    return {
        "findings": finding_rows(known, labels),
        "decisions": [
            replace(_placed(x, by_id), disagreement=x.decision_id in readers.disputed)
            for x in intake.decisions
        ],
        "double_reads": readers.double_reads,
    }


def _placed(row: Decision, findings: Mapping[str | None, Finding]) -> Decision:
    """An `ask` or `close` takes the place of its finding, and lapses while that is gone."""
    if row.action not in ("ask", "close") or row.fault:
        return row
    if (found := findings.get(row.finding_id)) is None:
        return replace(row, status="lapsed")
    row = replace(row, centre=found.centre, subject=found.subject)
    return replace(row, visit=found.visit, stage=found.stage)
