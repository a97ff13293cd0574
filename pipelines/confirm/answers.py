"""Turns an answer, `LABEL=MEANING`, into a change of a layout. Typed and chosen ones are alike."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from pipelines.common.errors import UsageError
from pipelines.ingest.layout.model import (
    ANY_NAME,
    FILE_NAME,
    PLAIN_NAMES,
    ROW_NUMBER,
    ROW_ORDER,
    SHEET_NAME,
    Layout,
)
from pipelines.ingest.layout.stated import Vocabulary, code_kind
from pipelines.ingest.layout.toml_form import checked
from pipelines.ingest.vocabulary.labels import parse_meaning
from pipelines.ingest.vocabulary.meanings import COVARIATE, KEYS, LIFELONG, Meaning
from pipelines.ingest.vocabulary.privacy import names_a_person
from pipelines.ingest.vocabulary.words import label_key
from pipelines.settings.input import InputSettings

_SOURCES = (FILE_NAME, SHEET_NAME, ROW_ORDER, ROW_NUMBER)
_SECTIONS = ("columns", "parameters", "above")


def _listed(text: str) -> tuple[str, ...]:
    return tuple(filter(None, map(str.strip, text.split(";"))))


# What an answer may state of the whole table: its field, how to read it, and what "ignore" leaves.
_OF_A_TABLE: dict[str, tuple[str, Callable[[str], Any], Any]] = {
    "subject": ("subject", str, None),
    "visit": ("visit", str, None),
    "stage": ("stage", str, PLAIN_NAMES),
    "rows": ("several_rows", str, "error"),
    "severalrows": ("several_rows", str, "error"),
    "dateorder": ("date_order", str, None),
    "decimal": ("decimal", str, None),
    "missing": ("missing", _listed, ()),
    "filldown": ("fill_down", _listed, ()),
    "headerrows": ("header_rows", int, 1),
    "samplingratehz": ("sampling_rate_hz", float, None),
}


class Answer(NamedTuple):
    label: str
    meaning: str

    @classmethod
    def parse(cls, text: str) -> "Answer":
        label, equals, meaning = text.rpartition("=")
        if not (equals and label.strip() and meaning.strip()):
            raise UsageError(f"--set takes LABEL=MEANING, such as 'Level=ignore', not '{text}'.")
        return cls(label.strip(), meaning.strip())


def with_answer(
    draft: Layout,
    answer: Answer,
    proposed: Layout,
    codes: Mapping[str, Collection[str]],
    settings: InputSettings,
) -> Layout | None:
    """None if the answer is about nothing in this table. `codes` has the cells of each kind."""
    label, text = answer
    if label.casefold() in _SOURCES:
        label, text = _turned_round(label.casefold(), text)
    own = _find(label, proposed)
    column, _, code = label.rpartition(":")
    changed = None
    if (
        own
        and (label_key(label) not in _OF_A_TABLE or text not in _SOURCES)
        and not (text.isdigit() and label_key(label) in _OF_A_TABLE)
    ):
        changed = _with_meaning(draft, *own, text, settings)
    elif column == "stage name":
        changed = draft.but(stage_names=draft.stage_names | {code: text})
    elif label_key(label) in _OF_A_TABLE and not (
        column and proposed.meanings.get(column) in codes
    ):
        changed = _with_field(draft, label, text, proposed)
    elif (coded := _find(column, proposed)) and (
        meaning := parse_meaning(proposed.meanings[coded[1]])
    ):
        changed = (
            _with_code(draft, code_kind(meaning), code.strip(), text) if meaning.is_read else None
        )
    elif kinds := [
        x
        for x in codes
        if column in (x, "") and code.strip().casefold() in map(str.casefold, codes[x])
    ]:
        changed = _with_code(draft, kinds[0], code.strip(), text)
    if changed is None:
        return None
    try:
        Vocabulary(settings, changed := checked(changed)).check()
    except ValueError as error:
        raise UsageError(f"{answer.label}: {str(error).rstrip('.')}.".replace("?.", "?")) from None
    return changed


def _turned_round(source: str, text: str) -> tuple[str, str]:
    """`sheet name=visit` says the same as `visit=sheet name`."""
    if text in ("stage", "ignore"):
        return "stage:", ANY_NAME if text == "stage" else PLAIN_NAMES
    return text, source


def _find(label: str, layout: Layout) -> tuple[str, str] | None:
    """The section that has a label, and the label as it is spelled there."""
    if label.endswith(":"):
        return None
    found = (
        (x, own)
        for x in _SECTIONS
        for own in getattr(layout, x)
        if label_key(own) == label_key(label)
    )
    return next(found, None) if label else None


def _with_meaning(
    draft: Layout, section: str, label: str, text: str, settings: InputSettings
) -> Layout:
    text = f"{COVARIATE}{label}" if text == "covariate" else text
    vocabulary = Vocabulary(settings)
    meaning, fixed = parse_meaning(text, vocabulary.stage_codes), vocabulary.stated(label)
    if meaning and fixed and str(replace(meaning, factor=fixed.factor)) != str(fixed):
        raise UsageError(
            f"study.toml says that '{label}' is {fixed}, and it wins. Change it there."
        )
    meanings = dict(getattr(draft, section))
    if meaning and meaning.quantity in (*KEYS, *LIFELONG, "trial"):
        # There is only one of each, so a column that was given this meaning before loses it.
        meanings |= {
            x: "ignore" for x, old in meanings.items() if _quantity(old) == meaning.quantity
        }
    return draft.but(**{section: meanings | {label: _text(meaning, text)}})


def _quantity(text: str) -> str | None:
    meaning = parse_meaning(text)
    return meaning.quantity if meaning else None


def _text(meaning: Meaning | None, typed: str) -> str:
    return str(meaning) if meaning and not meaning.problem else typed


def _with_field(draft: Layout, label: str, text: str, proposed: Layout) -> Layout | None:
    field, read, ignored = _OF_A_TABLE[label_key(label)]
    has_column = field in ("subject", "visit", "stage") and field in proposed.columns.values()
    if has_column or (
        proposed.shape == "subject list"
        and field not in ("date_order", "decimal", "missing", "subject")
    ):
        return None
    try:
        changes = {field: ignored if text == "ignore" else read(text)}
    except ValueError:
        raise UsageError(f"{label} takes a number, not '{text}'.") from None
    if field == "visit" and text in (FILE_NAME, SHEET_NAME) and not draft.stage:
        # A name that is the visit, such as `post_transplant`, is no stage as well.
        changes["stage"] = PLAIN_NAMES
    return draft.but(**changes)


def _with_code(draft: Layout, kind: str, code: str, word: str) -> Layout:
    if names_a_person(code) and word == "ignore":
        return draft  # It goes on costing its row, and stays out of the layout's file.
    return draft.but(codes=draft.codes | {kind: draft.codes.get(kind, {}) | {code: word}})
