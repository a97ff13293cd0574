"""The one detector. It fills in only what neither the settings nor a person's answers state."""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from pipelines.common.errors import RejectedError
from pipelines.common.findings import Doubt, Finding
from pipelines.ingest.apply.above import Line, named_values
from pipelines.ingest.apply.body import filled_down
from pipelines.ingest.apply.recording import PRESSURE
from pipelines.ingest.apply.tables import Opened, open_table
from pipelines.ingest.columns import Column
from pipelines.ingest.detect import columns, conventions, measures, metadata_lines, parameters
from pipelines.ingest.detect.columns import Evidence
from pipelines.ingest.detect.shape import is_signal, shape_of
from pipelines.ingest.detect.subject_list import with_covariates
from pipelines.ingest.formats.numbers import looks_numeric
from pipelines.ingest.formats.table import Table
from pipelines.ingest.layout.model import HEADINGS, SUMMARY_SHAPES, Layout, Shape
from pipelines.ingest.layout.stated import Vocabulary, numbered_as_trials
from pipelines.ingest.records import CONFIRM
from pipelines.ingest.vocabulary.meanings import (
    DATES,
    JUDGEMENTS,
    KEYS,
    NEVER_ASSUMED,
    PERSON,
    SIGNAL_NAMES,
    UNIT_OF,
    Meaning,
)
from schemas.inputs import RECORDING_VALUES
from schemas.measures import MEASURES

_OF_RESULTS = frozenset(
    (*KEYS, "site", "visit_date", "trial", *PERSON, *MEASURES, *JUDGEMENTS, "unit")
)
_OF_CURVES = _OF_RESULTS | {*SIGNAL_NAMES, *RECORDING_VALUES.names, "btps_factor", "sample_count"}
_WANTED = {
    "measure in each column": _OF_RESULTS,
    "measure in each row": _OF_RESULTS | {"parameter", "value"},
    "recording": SIGNAL_NAMES,
}


class Proposal(NamedTuple):
    layout: Layout
    findings: list[Finding]
    opened: Opened | RejectedError
    """The table, so that it need not be read again, or why it cannot be read this way."""
    stated_units: tuple[str, ...] = ()
    assumed_units: tuple[str, ...] = ()
    """The labels whose numbers are taken to be in our unit."""


def propose(table: Table, vocabulary: Vocabulary, visits: Collection[str] = ()) -> Proposal:
    """`vocabulary.layout` holds the answers so far. `visits` serve only the subject list."""
    stated, findings = vocabulary.layout, list[Finding]()
    shape, meanings = stated.shape, columns.by_labels(table, vocabulary)
    if shape != "subject list":
        shape, signals = shape_of(table, meanings)
        meanings = measures.in_company([_wanted(x, shape, signals) for x in meanings], findings)
    layout = stated.but(shape=shape, header_rows=table.header_rows, columns=_as_text(meanings))
    try:
        _require_known_units(meanings)
        opened = open_table(table, Vocabulary(vocabulary.settings, layout))
    except RejectedError as error:
        return Proposal(layout, [], error)
    body = opened.body
    meanings += (_heading(x, meanings, vocabulary) for x in body.labels[len(meanings) :])
    evidence = Evidence(body, meanings, vocabulary)
    if shape == "subject list":
        evidence = evidence.meaning(with_covariates(table, evidence, visits, findings))
    else:
        evidence = _by_cells(evidence, shape, bool(table.header_rows))
    layout = layout.but(shape="measure in each row") if evidence.of("parameter") else layout
    if layout.shape in SUMMARY_SHAPES and layout.fill_down is None:
        layout = layout.but(fill_down=conventions.merged_columns(evidence))
    needless = set(columns.needless_rivals(evidence))
    meanings = [x.as_a("ignore") if at in needless else x for at, x in enumerate(evidence.meanings)]
    evidence = Evidence(filled_down(body, meanings, layout.fill_down or ()), meanings, vocabulary)
    return _in_detail(table, evidence, Proposal(layout, findings, opened))


def _in_detail(table: Table, evidence: Evidence, so_far: Proposal) -> Proposal:
    """With the rows' names, the lines above, and how the table writes units and codes."""
    (layout, findings), body, vocabulary = so_far[:2], evidence.body, evidence.vocabulary
    lines, named = list(named_values(table.above)), parameters.parameters(evidence, findings)
    above = list(metadata_lines.meanings_above(lines, vocabulary, len(evidence.people.levels) > 1))
    notes = [*lines, *(Line(at, text, "") for at, text in body.footnotes.items())]
    units, assumed = metadata_lines.units_in_notes(notes, vocabulary), []
    with_unit = (x for x, _ in (*evidence.of(), *named) if x.stated and x.factor)
    stated = {x.quantity for x in with_unit if not vocabulary.is_in_settings(x.label)}

    def settled(meaning: Meaning, cells: Column, has_own_units: object) -> Meaning:
        if meaning.problem:
            findings.append(_problem(meaning))
            return meaning.as_a("unread")
        if not has_own_units and meaning.quantity in UNIT_OF:
            meaning = metadata_lines.with_unit_in_notes(meaning, units)
            meaning = conventions.with_unmistakable_unit(meaning, cells, evidence, findings)
            if not meaning.factor and meaning.quantity not in NEVER_ASSUMED:
                assumed.append(meaning.label)
        return meaning

    has_units = (conventions.has_own_units(at, evidence) for at in range(len(body.columns)))
    evidence = evidence.meaning(map(settled, evidence.meanings, body.columns, has_units))
    named = [(settled(x, cells, evidence.of("unit")), cells) for x, cells in named]
    # A recording cannot do without its single values.
    unknown = [x for x, _ in above if x.problem and x.quantity in RECORDING_VALUES.names]
    described = [settled(x, Column.of([y]), not looks_numeric(y)) for x, y in above if not unknown]
    dates = [text for x, text in above if x.quantity in DATES]
    dates += (cell for x, cells in named if x.quantity in DATES for cell in cells.levels)
    layout = conventions.with_notation(layout, evidence, dates)
    if layout.shape in SUMMARY_SHAPES:
        layout = conventions.with_missing_codes(layout, evidence, findings)
        findings += measures.lost_measures([*evidence.of(), *named], findings)
        findings += conventions.second_header_row(evidence) if not named else ()
    blanks, texts = conventions.codes_for_blanks(evidence, named), table.header
    bare = {label for label, text in zip(table.labels, texts, strict=True) if not text}
    idle = {x.label for x, cells in evidence.of() if x.label in bare and not any(cells.levels)}
    meanings = numbered_as_trials(evidence.meanings, (x.stated for x in evidence.meanings))
    layout = layout.but(
        columns=_as_text(x for x in meanings if x.label not in idle),
        parameters=_as_text(x for x, _ in named),
        above=_as_text(described),
        codes={x: blanks.get(x, {}) | layout.codes.get(x, {}) for x in blanks | layout.codes},
    )
    refusal = _is_supplement(body.labels, body.columns) or next(map(_unknown_unit, unknown), None)
    return Proposal(layout, findings, refusal or so_far.opened, (*sorted(stated),), (*assumed,))


def _as_text(meanings: Iterable[Meaning]) -> dict[str, str]:
    return {meaning.label: str(meaning) for meaning in meanings}


def _wanted(meaning: Meaning, shape: Shape, signals: Collection[str]) -> Meaning:
    if meaning.quantity == "centre" and not meaning.stated and shape != "recording":
        return meaning.as_a("site")
    is_wanted = meaning.stated or meaning.quantity in _WANTED.get(shape, _OF_CURVES)
    is_stray = is_signal(meaning) and meaning.label not in signals
    return meaning if is_wanted and not is_stray else meaning.as_a("unread")


def _heading(label: str, meanings: Sequence[Meaning], vocabulary: Vocabulary) -> Meaning:
    kind = next(kind for kind, own in HEADINGS.items() if own == label)
    is_taken = kind != "unread" and any(x.quantity == kind for x in meanings)
    return vocabulary.stated(label) or Meaning("ignore" if is_taken else kind, label=label)


def _by_cells(evidence: Evidence, shape: Shape, has_header: bool) -> Evidence:
    evidence = evidence.meaning(
        x.as_a("unread") if columns.is_no_subject(x, cells) else x for x, cells in evidence.of()
    )
    single = ("stage", "unit") if shape == "measure in each row" else ("stage",)
    given = {x.quantity for x, _ in evidence.of(*single)}

    def by_cells(meaning: Meaning, cells: Column) -> Meaning:
        if meaning.quantity != "unread" or meaning.stated:
            return meaning
        found = columns.by_cells(meaning.label, cells, evidence)
        is_of_a_row = shape == "recording" and found.quantity not in ("ignore", "comment")
        return meaning if is_of_a_row or found.quantity in given else found

    evidence = evidence.meaning(map(by_cells, evidence.meanings, evidence.body.columns))
    if shape in SUMMARY_SHAPES and not evidence.of(*MEASURES):
        return evidence.meaning(parameters.with_names_and_values(evidence, has_header))
    return evidence


def _require_known_units(meanings: Sequence[Meaning]) -> None:
    """Without a dose or a time, the rows of several stages would pass for trials."""
    for meaning in meanings:
        if meaning.problem and meaning.quantity in (*KEYS, *SIGNAL_NAMES - {PRESSURE}):
            raise _unknown_unit(meaning)


def _unknown_unit(meaning: Meaning) -> RejectedError:
    found, code = _problem(meaning), "unknown_unit" if is_signal(meaning) else "unknown_unit_label"
    return RejectedError(code, found.message.rstrip("."), advice=found.advice, doubt=found.doubt)


def _problem(meaning: Meaning) -> Finding:
    doubt = Doubt("meaning", meaning.label)
    if meaning.problem == "ambiguous":
        message = "FRC could come from a washout or from the body box, so it was not read."
        advice = f"{CONFIRM}, or map it to frc_l or frc_pleth_l in input.columns."
        return Finding("ambiguous_label", message, advice=advice, doubt=doubt)
    message = f"{meaning.quantity} has a unit or remark that is not known, so it was not read."
    code = "mouth_pressure_unread" if meaning.quantity == PRESSURE else "unknown_unit_label"
    return Finding(code, message, advice=f"{CONFIRM}, or set input.units.", doubt=doubt)


def _is_supplement(labels: Sequence[str], cells: Sequence[Column]) -> RejectedError | None:
    """CDISC keeps further columns of a table in a file of their own, often the verdicts."""
    if not {"qnam", "qval"} <= set(map(str.casefold, labels)):
        return None
    texts = " ".join(cell for column in cells for cell in column.levels)
    if not re.search("(?i)accept|valid|usab|reject|exclu|adequa", texts):
        return None
    message = (
        "it holds verdicts on the trials of another table, and is not joined to it. Send that "
        "table with a column for them"
    )
    advice = "If they do not matter, list this file in input.ignore"
    return RejectedError("separate_verdicts", message, advice=advice)
