"""Proposes how a table writes things: merged cells, missing codes, blanks, dates and units."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pipelines.common.findings import Doubt, Finding
from pipelines.ingest.apply.body import FILLED_DOWN, filled_down
from pipelines.ingest.apply.cells import CellReader, units_for
from pipelines.ingest.columns import Column, Mask
from pipelines.ingest.detect.columns import Evidence
from pipelines.ingest.formats.cell_formats import STRUCK
from pipelines.ingest.formats.dates import day_month_order
from pipelines.ingest.formats.numbers import decimal_mark, looks_numeric
from pipelines.ingest.layout.model import Layout
from pipelines.ingest.vocabulary.meanings import DATES, UNIT_OF, Meaning
from schemas.measures import MEASURES

_ALL_ONE_DIGIT = re.compile(r"([789])(?:[.,]?\1){2,}")
_EXHALED, _MORE_THAN_ANYONE_EXHALES_L = ("fev1_l", "fev6_l", "fvc_l", "vc_l", "ivc_l"), 8.8
# With no unit stated, these ranges can only be metres and percent.
_UNMISTAKABLE = {"cm": ((0.4, 2.5), 100.0, "metres"), "fraction": ((2.0, 100.0), 0.01, "percent")}


def merged_columns(evidence: Evidence) -> tuple[str, ...]:
    """A key that is written once for each block, and never twice running, holds for its block."""
    body, merged = evidence.body, []
    starts = np.arange(len(body.lines)) == 0
    for key in FILLED_DOWN:
        for at in [at for at, x in enumerate(evidence.meanings) if x.quantity == key][:1]:
            given, codes = body.columns[at].where(bool), body.columns[at].codes
            repeats = given[1:] & (codes[1:] == codes[:-1]) & ~starts[1:]
            is_sparse = (~given).sum() >= max(2, len(given) / 3)
            if is_sparse and given[starts].all() and not repeats.any():
                merged.append(evidence.meanings[at].label)
                body = filled_down(body, evidence.meanings, merged)
            codes = body.columns[at].codes
            starts[1:] |= codes[1:] != codes[:-1]
    return tuple(merged)


def with_notation(layout: Layout, evidence: Evidence, dates_above: list[str]) -> Layout:
    def cells(wanted: Collection[str]) -> Iterator[str]:
        return (x for _, own in evidence.of(*wanted) for x in own.levels[:20_000])

    has_commas = decimal_mark(cells({*UNIT_OF, "value"})) == ","
    return layout.but(
        date_order=layout.date_order or day_month_order([*cells(DATES), *dates_above]),
        decimal=layout.decimal or ("," if has_commas else None),
    )


def with_missing_codes(layout: Layout, evidence: Evidence, findings: list[Finding]) -> Layout:
    """A PEF may well be 9.99, so it takes a second sign that the table uses this as a code."""
    if layout.missing is not None or evidence.vocabulary.settings.missing:
        return layout
    results = evidence.of(*MEASURES, "value")
    suspects = {x for _, cells in results for x in cells.levels if _ALL_ONE_DIGIT.fullmatch(x)}
    counts = sum((Counter(cells.counts()) for _, cells in results if suspects), Counter[str]())
    usual = max((n for cell, n in counts.items() if cell and cell not in suspects), default=0)
    notes = re.findall(r"(\d[\d.,]+) ?[=:]", " ".join(evidence.body.lone_texts.values()))
    reader, codes = CellReader(evidence.vocabulary, [], False), []
    for code in sorted(suspects):
        rows: dict[str, Mask] = {}
        is_too_large = False
        for meaning, cells in (x for x in results if code in x[1].levels):
            rows[meaning.quantity] = cells.where(code.__eq__) | rows.get(meaning.quantity, False)
            value = reader.reader(meaning)(code) if meaning.quantity in _EXHALED else None
            is_too_large |= type(value) is float and _MORE_THAN_ANYONE_EXHALES_L < value < 10
        fills_two_measures = np.sum(list(rows.values()), axis=0).max() > 1
        if is_too_large or fills_two_measures or code in notes or counts[code] > 2 * usual + 1:
            codes.append(code)
    if codes:
        message = f"the table seems to write {' and '.join(codes)} for a missing value."
        advice = "No such cell was read. Run pft confirm, or list the codes in input.missing."
        findings.append(
            Finding(
                "missing_code", message, advice=advice, doubt=Doubt("missing"), about=tuple(codes)
            )
        )
    return layout.but(missing=tuple(codes))


def second_header_row(evidence: Evidence) -> Iterator[Finding]:
    """A first row with words for all of its results, as `Oss.` under `FEV1`."""
    if len(evidence.body.lines) > 1 and evidence.vocabulary.layout.header_rows == 1:
        first = [cells.at(0).removeprefix(STRUCK) for _, cells in evidence.of()]
        results = [cells.at(0) for _, cells in evidence.of(*MEASURES, "value")]
        is_owned = any(re.search(r"\d", cells.at(0)) for _, cells in evidence.of("subject"))
        has_words = not all(map(evidence.vocabulary.is_missing, results))
        if has_words and not (is_owned or any(x[:1].isdigit() for x in first)):
            message = "this line has no numbers, and may be a second row of the header."
            said: Any = {"line": int(evidence.body.lines[0]), "doubt": Doubt("header_rows")}
            yield Finding("bad_row", message, advice="Run pft confirm.", **said)


def codes_for_blanks(
    evidence: Evidence, lines: list[tuple[Meaning, Column]]
) -> dict[str, dict[str, str]]:
    """A blank stage or verdict is a fault, unless the table plainly leaves it out as a rule."""
    codes: dict[str, dict[str, str]] = {}
    for meaning, cells in (*zip(evidence.meanings, evidence.body.columns, strict=True), *lines):
        if meaning.quantity == "stage":
            is_own = len(cells) == len(evidence.body.lines)
            blanks = [x for x in cells.levels if evidence.vocabulary.is_missing(x)]
            usual = [x for x in blanks if not is_own or evidence.is_habit(cells.where(x.__eq__))]
            codes["stage"] = {x: "none" for x in usual if x.casefold() in ("", "na")}
        elif meaning.quantity == "accepted" and "" in cells.levels:
            # In a column of ticks, a blank may mean "no" as well as "not looked at".
            said = set(cells.map(CellReader(evidence.vocabulary, [], False).reader(meaning)).levels)
            if False in said or True not in said:
                codes["accepted"] = {"": "none"}
    return {kind: own for kind, own in codes.items() if own}


def with_unmistakable_unit(
    meaning: Meaning, cells: Column, evidence: Evidence, findings: list[Finding]
) -> Meaning:
    rule = _UNMISTAKABLE.get(UNIT_OF.get(meaning.quantity, ""))
    if not rule or meaning.factor:
        return meaning
    (low, high), factor, unit = rule
    plain = cells[cells.where(looks_numeric)].used()
    values = CellReader(evidence.vocabulary, [plain], False).column(meaning, plain)
    fitting = values.where(lambda x: type(x) is float and low <= x <= high)
    if 2 * fitting.sum() <= values.filled().sum():
        return meaning
    message = f"{meaning.quantity} has no unit and can only be in {unit}, so it was read that way."
    advice = "Run pft confirm, or set input.units."
    findings.append(
        Finding("unit_inferred", message, advice=advice, about=(meaning.quantity, unit))
    )
    return replace(meaning, factor=factor)


def has_own_units(at: int, evidence: Evidence) -> bool:
    """Whether a column of units, or its own cells, give the unit of these numbers."""
    columns = evidence.body.columns
    if evidence.meanings[at].quantity not in UNIT_OF:
        return False
    units = units_for(at, evidence.meanings, columns)
    in_cells = any(x[:1].isdigit() and x[-1:].isalpha() for x in columns[at].levels[:1000])
    return in_cells or (units is not None and any(units.levels))
