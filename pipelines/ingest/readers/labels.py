"""What a column label or a coded word means. The synonyms themselves are data, in `config/`."""

import re
import tomllib
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

from pipelines.common.resources import CONFIG
from pipelines.common.wording import suggestion
from pipelines.settings.input import InputSettings
from schemas.inputs import DEMOGRAPHICS, RECORDING_VALUES, SIGNALS
from schemas.measures import MEASURES

_TOKEN = re.compile(r"[^\W\d_]+|\d+|%")
_JOINED_STAGE = re.compile(
    r"(?<=[A-Z]{2})(?=([Pp]re|[Pp]ost)\b)|(?:(?<=^[Pp]re)|(?<=^[Pp]ost))(?=[A-Z]{2})"
)
LONGEST_LABEL = 120


def tokens(label: str) -> list[str]:
    return _TOKEN.findall(unicodedata.normalize("NFKC", label).casefold())


@lru_cache(maxsize=8192)
def squash(label: str) -> str:
    """Without case, spaces and punctuation: `FEF25_75` and `FEF 25-75` become the same."""
    return "".join(tokens(label))


_DATA = tomllib.loads((CONFIG / "synonyms.toml").read_text(encoding="utf-8"))
_NUMERIC = [c for c in (*DEMOGRAPHICS, *SIGNALS.columns, *RECORDING_VALUES.columns) if c.limits]
UNIT_OF = {c.name: c.unit for c in _NUMERIC} | {m.name: m.unit for m in MEASURES.values()}
BELIEVABLE = {c.name: c.limits for c in _NUMERIC if c.limits} | {
    measure.name: measure.believable for measure in MEASURES.values()
}
_FACTORS = {
    ours: {squash(unit): float(factor) for unit, factor in units.items()}
    for ours, units in _DATA["units"].items()
}
_QUANTITIES = (
    {squash(measure.stem): measure.name for measure in MEASURES.values()}
    | {squash(name): name for name in _DATA["labels"] if name not in UNIT_OF or name == "age"}
    | {squash(label): name for name, labels in _DATA["labels"].items() for label in labels}
)
_WORDS = {
    kind: {squash(word): ours for ours, words in table.items() for word in (ours, *words)}
    for kind, table in _DATA["words"].items()
    if isinstance(table, dict)
}
_NEUTRAL, _DERIVED, _PERSONAL = (
    frozenset(_DATA["qualifiers"][kind]) for kind in ("neutral", "derived", "personal")
)
_STAGES = {word: stage for word, stage in _WORDS["stage"].items() if word != "base"}
NAME_OR_IDENTIFIER = frozenset(_DATA["qualifiers"]["name_or_identifier"])
TOTALS = frozenset(_DATA["words"]["totals"])
_MISSING = frozenset(_DATA["words"]["missing"])
_ANY_UNIT = frozenset(unit for factors in _FACTORS.values() for unit in factors)


@dataclass(frozen=True)
class Label:
    quantity: str
    stage: str | None = None
    unit: str | None = None
    """As the file or the settings state it; None if neither does."""
    factor: float = 1.0
    problem: Literal["unknown_unit", "ambiguous"] | None = None
    mapped: bool = False


@lru_cache(maxsize=8192)
def parse_label(label: str) -> Label | None:
    """A known name, then optionally its unit, with stage words anywhere. Anything else is None."""
    if len(label) > LONGEST_LABEL:
        return None
    words = tokens(_JOINED_STAGE.sub(" ", label))
    if "_".join(words) == "frc_l" and "_" in label:
        return Label("frc_l", unit="l")
    stages = {_STAGES[word] for word in words if word in _STAGES}
    bare = [word for word in words if word not in _NEUTRAL and word not in _STAGES]
    if found := _name_and_unit(words):
        return found
    if len(stages) > 1:
        return None
    stage = next(iter(stages), None)
    if found := _name_and_unit(bare):
        return replace(found, stage=stage) if found.quantity in MEASURES or not stage else None
    if stage and not bare:
        return Label("value", stage)
    return _with_remark(label, bare)


def _name_and_unit(words: list[str]) -> Label | None:
    for cut in range(len(words), 0, -1):
        name, unit = "".join(words[:cut]), "".join(words[cut:])
        quantity = _QUANTITIES.get(name)
        if quantity is None:
            continue
        if not unit and "%" in name and UNIT_OF.get(quantity) == "fraction":
            unit = "%"
        factor = _FACTORS.get(UNIT_OF.get(quantity, "?"), {}).get(unit)
        if not unit or factor:
            # A bare FRC may come from a washout or from the body box.
            problem: Literal["ambiguous"] | None = "ambiguous" if name == "frc" else None
            return Label(quantity, None, unit or None, factor or 1.0, problem)
    return None


def _with_remark(label: str, words: list[str]) -> Label | None:
    """A known label and then brackets: its unit said again, an unknown unit, or a mere remark."""
    bracketed = re.fullmatch(r"(.+?)\s*(\[[^][]+\]|\((?:[^()]|\([^()]*\))+\))\s*", label)
    known = parse_label(bracketed[1]) if bracketed else None
    if not bracketed or not known:
        return None
    if known.quantity not in UNIT_OF:
        return None if _DERIVED.intersection(words) else known
    if unit_factor(known.quantity, bracketed[2]) == known.factor:
        return known
    return None if _DERIVED.intersection(words) else replace(known, problem="unknown_unit")


def unit_factor(quantity: str, unit: str) -> float | None:
    """What one of this unit is worth in the quantity's own; None if it is not one of its units."""
    return _FACTORS[UNIT_OF[quantity]].get(squash(unit))


def is_annotation(cell: str) -> bool:
    """Whether a cell could stand in a second header row: a unit, a stage, or `Pred` and its kin."""
    words = [w for w in tokens(cell) if w not in _NEUTRAL | _DERIVED and w not in _STAGES]
    unit = "".join(words)
    bracketed = cell[:1] in "[(" and cell[-1:] in "])"
    return (
        not words or bracketed or (unit in _ANY_UNIT and unit not in _WORDS["sex"]) or unit == "m"
    )


def is_personal(label: str) -> bool:
    words = tokens(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label))
    born = {"birth", "born", "geburt"}.intersection(words) and {"date", "day", "year"}.intersection(
        words
    )
    return bool(_PERSONAL.intersection(words) or born)


class Vocabulary:
    """The shipped synonyms with one centre's column map, units and codes laid over them."""

    def __init__(self, settings: InputSettings) -> None:
        self.settings = settings
        self._columns = {squash(label): meaning for label, meaning in settings.columns.items()}
        self._codes = {
            kind: {code.strip().casefold(): word for code, word in codes.items()}
            for kind, codes in settings.codes.items()
        }
        self.missing = _MISSING.union(word.casefold() for word in settings.missing)

    def label(self, text: str) -> Label | None:
        meaning = self._columns.get(squash(text)) if self._columns else None
        if meaning is not None and (meaning == "ignore" or meaning.startswith("covariate:")):
            return Label(meaning, mapped=True)
        label = parse_label(text if meaning is None else meaning)
        if label and meaning:
            label = replace(label, mapped=True)
        if label and (unit := self.settings.units.get(label.quantity)):
            factor = unit_factor(label.quantity, unit) or 1.0
            problem = label.problem if label.problem == "ambiguous" else None
            label = replace(label, unit=squash(unit), factor=factor, problem=problem)
        return label

    def is_missing(self, cell: str) -> bool:
        return cell.casefold() in self.missing

    def code(self, kind: str, cell: str) -> str:
        """The cell with the centre's code replaced by its word."""
        return self._codes.get(kind, {}).get(cell.casefold().removesuffix(".0"), cell)

    def word(self, kind: str, cell: str) -> str | None:
        """Our word for a sex, stage, ethnicity or action; None if it is not known."""
        return _WORDS[kind].get(squash(self.code(kind, cell)))

    def check_settings(self) -> None:
        """Raise ValueError for a column map, unit or code that names nothing known."""
        for meaning in (*self.settings.columns.values(), *self.settings.header):
            special = meaning == "ignore" or re.fullmatch(r"covariate:\w+", meaning)
            label = None if special else parse_label(meaning)
            if not special and (label is None or label.problem):
                raise ValueError(f"'{meaning}' is not a known label.{_closest(meaning)}")
        for quantity, unit in self.settings.units.items():
            if quantity not in UNIT_OF:
                raise ValueError(f"units: '{quantity}' is not a quantity.{_closest(quantity)}")
            if unit_factor(quantity, unit) is None:
                known = ", ".join(_DATA["units"][UNIT_OF[quantity]])
                raise ValueError(f"units: {quantity} comes in {known}, not in '{unit}'.")
        for kind in _WORDS.keys() & self._codes.keys():
            for word in self._codes[kind].values():
                if squash(word) not in _WORDS[kind] and not self.is_missing(word):
                    known = ", ".join(_DATA["words"][kind])
                    raise ValueError(f"codes.{kind}: '{word}' is not one of {known}.")


def _closest(word: str) -> str:
    return suggestion(word, [*UNIT_OF, *_DATA["labels"]])
