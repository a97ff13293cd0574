"""Turns findings into a list of questions for each centre."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path

from pipelines.common.findings import Finding
from pipelines.common.serial import digest
from pipelines.ingest.link.catalogue import File

# What to ask, by the first pattern that fits a finding's code.
_QUESTIONS = {
    r"similar_subject|subject_not_listed|subject_mismatch|visit_not_listed|visit_by_date|no_subject"
    r"|not_trials|unread_column"
    r"|same_recording|subject_without_data": "Whose tests are these, and of which visit?",
    r"unit|implausible|out_of_range|ambiguous_label": "Which units are these values in?",
    r"unread_measure": "What do these columns hold?",
    r"demographics|height|impossible_(age|weight)|no_visit_date": "Are these details right?",
    r"_above_|impossible_value|bad_value|bad_row": "Could you check these entries?",
    r"": "Could you look at these files, and send them again if need be?",
}
# The study's own affairs, which no centre can answer.
_INTERNAL = re.compile(
    "override|unknown_centre|internal_error|worker_|still_copying|subjects_unreadable"
)
_ADVICE_ON_SETTINGS = re.compile(r"\b(input|limits|run|plethysmography)\.[a-z_]+")


def write_questions(
    folder: Path, study: str, findings: Iterable[Finding], files: Mapping[str, File]
) -> dict[str, Path]:
    folder.mkdir(exist_ok=True)
    for old in folder.glob("*.txt"):
        old.unlink()
    by_centre: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for found in findings:
        asks = found.severity != "info" or found.code == "subject_without_data"
        if found.centre and asks and not _INTERNAL.match(found.code):
            question = next(
                q for pattern, q in _QUESTIONS.items() if re.search(pattern, found.code)
            )
            by_centre[found.centre][question].append(_for_a_centre(found, files))
    written = {}
    for centre, questions in sorted(by_centre.items()):
        name = centre if re.fullmatch(r"\w[\w .-]{0,80}", centre) else f"centre-{digest(centre)}"
        written[centre] = folder / f"{name}.txt"
        written[centre].write_text(_letter(study, centre, questions), encoding="utf-8")
    return written


def _for_a_centre(found: Finding, files: Mapping[str, File]) -> str:
    """Without advice on our settings, which a centre cannot follow."""
    first, *others = re.split(r"(?<=\.) (?=[A-Z])", found.message)
    if _ADVICE_ON_SETTINGS.search(first):
        first = re.sub(r"(: [^:]*| \([^()]*)\b(input|limits)\.[a-z_.]+.*", ".", first)
    text = " ".join([first, *(part for part in others if not _ADVICE_ON_SETTINGS.search(part))])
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
    for question in (question for question in _QUESTIONS.values() if question in questions):
        lines += ["", question]
        for item in questions[question]:
            number += 1
            lines.append(f"  {number}. {item}")
    return "\n".join(lines) + "\n"
