"""The tables of findings and decisions, which follow from all the others."""

from collections.abc import Iterable, Mapping
from typing import Any

from pipelines.common.findings import Finding, finding_rows
from pipelines.decisions.applying import Decided
from pipelines.decisions.findings import identified


def findings_and_decisions(
    intake: Decided, data: Mapping[str, Any], findings: Iterable[Finding]
) -> dict[str, Any]:
    """`data` has the methods' tables."""
    labels = {key: file.label for key, file in intake.catalogue.files.items()}
    return {
        "findings": finding_rows(identified(findings, intake, intake.decisions), labels),
        "decisions": list(intake.decisions),
    }
