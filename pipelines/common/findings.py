"""A finding on its way to the `findings` table."""

from typing import Any, Literal, get_args

from schemas.keys import STAGE_KEY, VISIT_KEY

Severity = Literal["error", "warning", "info"]
Row = dict[str, Any]


def finding(severity: Severity, code: str, message: str, **where: Any) -> Row:
    """`where` takes centre, subject, visit, stage, line, and file_id or a list's name as source.

    The message says what is wrong and what to do. Its place is put in front when it is published.
    It must quote no path and no cell that could hold a name or a date.
    """
    return {"severity": severity, "code": code, "message": message, **where}


def located(findings: list[Row], files: dict[str, Row]) -> list[Row]:
    """Each finding once, in a fixed order, with its place in front of its message."""
    rows = {}
    for found in findings:
        who = "/".join(filter(None, (found.get(key) for key in VISIT_KEY)))
        file = files.get(found.get("file_id") or "", {})
        place = (
            " ".join(filter(None, (who, found.get("subject") and found.get("stage")))),
            found.get("source") or file.get("label"),
            found.get("line") and f"line {found['line']}",
        )
        text = found["message"]
        text = (
            f"{', '.join(filter(None, place))}: {text}"
            if any(place)
            else text[0].upper() + text[1:]
        )
        order = (
            get_args(Severity).index(found["severity"]),
            *(found.get(key) or "" for key in (*STAGE_KEY, "file_id")),
            found.get("line") or 0,
            found["code"],
            text,
        )
        rows[order] = found | {"message": text}
    return [rows[order] for order in sorted(rows)]
