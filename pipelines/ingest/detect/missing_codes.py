"""Numbers in a table that look like results and are none: codes for missing, and summaries."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from pipelines.common.findings import Finding, Fix
from pipelines.ingest.apply.rows import Records
from pipelines.ingest.records import Row
from pipelines.ingest.vocabulary.meanings import TOTALS, is_derived
from pipelines.ingest.vocabulary.words import QUALIFIERS, words_in
from schemas.measures import MEASURES

Lines = list[tuple[int, Row]]
"""Rows, each with its place among the records."""
_ALL_ONE_DIGIT = re.compile(r"([789])(?:[.,]?\1){2,}")
_WORD = re.compile(r"(?![ivx]+$)\D{2,}", re.IGNORECASE)
_EXHALED, _MORE_THAN_ANYONE_EXHALES_L = ("fev1_l", "fev6_l", "fvc_l", "vc_l", "ivc_l"), 8.8


def codes_for_missing(records: Records, lines: Lines) -> list[str]:
    """A PEF may well be 9.99, so it takes a second sign that the table uses this as a code."""
    columns = {
        at: label.quantity
        for at, label in records.labels.items()
        if label.quantity in (*MEASURES, "value")
    }
    counts = Counter(cell for at in columns for cell in records.texts(at) if cell)
    suspects = {x for x in counts if _ALL_ONE_DIGIT.fullmatch(x)}
    suspects -= records.vocabulary.missing
    if not suspects or records.vocabulary.settings.missing:
        return []
    usual = max((n for cell, n in counts.items() if cell not in suspects), default=0)
    codes = {x for x in suspects if counts[x] > 2 * usual + 1}
    notes = " ".join(records.lone_texts)
    codes |= suspects.intersection(re.findall(r"(\d[\d.,]+) ?[=:]", notes))
    for place, row in lines:
        own = [
            (x, name) for at, name in columns.items() if (x := records.cells[place][at]) in suspects
        ]
        for cell, _ in own:
            in_two_measures = len({name for x, name in own if x == cell}) > 1
            if in_two_measures or _is_exhaled_by_nobody(cell, row):
                codes.add(cell)
    return sorted(codes)


def _is_exhaled_by_nobody(cell: str, row: Row) -> bool:
    return any(
        x.measure in _EXHALED
        and x.value > _MORE_THAN_ANYONE_EXHALES_L
        and set(f"{x.value:g}") <= {cell[0], "."}
        for x in row.values
    )


def codes_finding(codes: Sequence[str]) -> Finding:
    listed = ", ".join(f'"{code}"' for code in codes)
    message = (
        f"the table seems to write {' and '.join(codes)} for a missing value, so no such cell was "
        "read. List the centre's codes in input.missing: all other numbers are then read."
    )
    fix = Fix("input", "missing", f"[{listed}]", "confirm it")
    return Finding("missing_code", message, fixes=(fix,))


def without_summaries(records: Records, lines: Lines) -> Iterator[tuple[int, Row]]:
    """Beside trials 1, 2 and 3, a row whose trial is a word, such as `Mean` or `SD`, is none."""
    trials = [row.values[0].trial or "" if row.values else "" for _, row in lines]
    words = {trial for trial in set(trials) if _WORD.fullmatch(trial)}
    numbered = {
        row.identity
        for (_, row), trial in zip(lines, trials, strict=True)
        if words and trial and trial not in words
    }
    for (at, row), trial in zip(lines, trials, strict=True):
        if trial not in words or not (row.identity in numbered or is_derived(trial)):
            yield at, row
        elif not (is_derived(trial) or (TOTALS | QUALIFIERS["neutral"]) & set(words_in(trial))):
            message = (
                "the trial is a word where the others have numbers, so the row was left out. If "
                "it is a trial, give it a number in input.codes.recording."
            )
            records.complain("bad_row", message, row.line, row.identity)
