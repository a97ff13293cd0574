"""Every code of `findings.code` and `files.code`, declared once. It imports no library."""

from schemas.findings import (
    blinding,
    files,
    library,
    people,
    recordings,
    running,
    signals,
    tables,
    visits,
)
from schemas.findings.declare import Area, Code, Question, Severity

__all__ = ["AREAS", "CODES", "Area", "Code", "Question", "Severity", "severity_of"]

AREAS = (
    *(files.AREA, tables.LAYOUTS, tables.VALUES, people.AREA, recordings.AREA),
    *(signals.SPIROMETRY, signals.WASHOUT, signals.BODY_BOX, visits.DERIVED),
    *(running.AREA, blinding.AREA, library.AREA),
)
CODES = {code.name: code for area in AREAS for code in area.codes}


def severity_of(code: str, severity: Severity | None = None) -> Severity:
    """The usual severity of a code, or the one given. Raises if either is not declared."""
    if code not in CODES:
        raise ValueError(f"the code {code!r} is not declared in schemas.findings")
    if severity is not None and severity not in CODES[code].severities:
        raise ValueError(f"the code {code!r} is not declared with the severity {severity!r}")
    return severity or CODES[code].severity
