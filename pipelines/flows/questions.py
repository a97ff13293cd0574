"""Turns findings into a list of questions for each centre."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path

from pipelines.common.findings import Finding
from pipelines.common.serial import digest
from pipelines.ingest.link.catalogue import File
from schemas.findings import CODES, Question


def write_questions(
    folder: Path, study: str, findings: Iterable[Finding], files: Mapping[str, File]
) -> dict[str, Path]:
    folder.mkdir(exist_ok=True)
    for old in folder.glob("*.txt"):
        old.unlink()
    by_centre: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for found in findings:
        declared = CODES[found.code]
        is_mild_case = found.severity == "info" != declared.severity
        if found.centre and declared.question and not is_mild_case:
            by_centre[found.centre][declared.question].append(_for_a_centre(found, files))
    written = {}
    for centre, questions in sorted(by_centre.items()):
        name = centre if re.fullmatch(r"\w[\w .-]{0,80}", centre) else f"centre-{digest(centre)}"
        written[centre] = folder / f"{name}.txt"
        written[centre].write_text(_letter(study, centre, questions), encoding="utf-8")
    return written


def _for_a_centre(found: Finding, files: Mapping[str, File]) -> str:
    """Without the advice, which is on our settings and which a centre cannot follow."""
    text = found.message
    file = files.get(found.file_id or "")
    if file and "…" in file.label and file.size_bytes:
        text += f" (The file has {file.size_bytes:,} bytes.)"
    return text


def _letter(study: str, centre: str, questions: dict[str, list[str]]) -> str:
    lines = [f"{study}: questions for {centre}", ""]
    lines.append(
        "Each item starts with centre/subject/visit. Parts of file names are left out for "
        "privacy (…)."
    )
    number = 0
    for question in (question for question in Question if question in questions):
        lines += ["", question]
        for item in questions[question]:
            number += 1
            lines.append(f"  {number}. {item}")
    return "\n".join(lines) + "\n"
