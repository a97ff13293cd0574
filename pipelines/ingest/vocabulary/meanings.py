"""What a column label or a coded word means. The synonyms themselves are data, in `config/`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar, Literal

from pipelines.common.wording import suggestion
from pipelines.ingest.formats.struck_out import STRUCK
from pipelines.ingest.records import COVARIATE
from pipelines.ingest.vocabulary.words import (
    QUALIFIERS,
    SYNONYMS,
    VISIT_NAME,
    WORDS,
    squash,
    stage_words,
    tokens,
    words_in,
)
from pipelines.settings.input import InputSettings
from schemas.inputs import CONDITIONS, DEMOGRAPHICS, RECORDING_VALUES, SIGNALS
from schemas.measures import MEASURES

LONGEST_LABEL = 120
VERDICTS = ("accepted", "rejected")
JUDGEMENTS = (*VERDICTS, "remark", "grade")
AT_A_VISIT = ("visit_date", "age", "height_cm", "weight_kg")
_NUMERIC = [
    c for c in (*DEMOGRAPHICS, *CONDITIONS, *SIGNALS.columns, *RECORDING_VALUES.columns) if c.limits
]
UNIT_OF = {c.name: c.unit for c in _NUMERIC} | {m.name: m.unit for m in MEASURES.values()}
BELIEVABLE = {c.name: c.limits for c in _NUMERIC if c.limits} | {
    measure.name: measure.believable for measure in MEASURES.values()
}
_FACTORS = {
    ours: {squash(unit): float(factor) for unit, factor in units.items()}
    for ours, units in SYNONYMS["units"].items()
}
_FALLBACKS = {
    squash(label): (name, rank)
    for name, labels in SYNONYMS["fallback_labels"].items()
    for rank, label in enumerate(labels, 1)
}
QUANTITIES = (
    {squash(measure.stem): measure.name for measure in MEASURES.values()}
    | {squash(x): x for x in SYNONYMS["labels"] if x not in UNIT_OF or x in ("age", "minutes")}
    | {squash(label): name for name, labels in SYNONYMS["labels"].items() for label in labels}
    | {label: name for label, (name, _) in _FALLBACKS.items()}
)
_NEUTRAL, _DERIVED = QUALIFIERS["neutral"], QUALIFIERS["derived"]
TOTALS = frozenset(SYNONYMS["words"]["totals"])
_MISSING = frozenset(SYNONYMS["words"]["missing"])
_ANY_UNIT = frozenset(unit for factors in _FACTORS.values() for unit in factors)
# Without its unit, a "dose" is as likely to be that of the person's daily treatment.
_NEED_A_UNIT = ("dose_ug", "concentration_mg_ml")
# OpenClinica's suffix.
_EVENT_AND_FORM = re.compile(r"_(E\d+(?:_\d+)?)_C\d+$")
_OF_A_BLOW = ("time_s", "flow_l_s", "volume_l")


@dataclass(frozen=True)
class Label:
    quantity: str
    stage: str | None = None
    unit: str | None = None
    """As the file or the settings state it; None if neither does."""
    factor: float = 1.0
    problem: Literal["unknown_unit", "ambiguous", "struck"] | None = None
    mapped: bool = False
    visit: str | None = None
    trial: int = 0
    """Which of several trials that stand side by side."""
    of: str | None = None
    """The one quantity that this verdict or unit is about."""
    rank: int = 0
    """Above 0, it yields to any column of the same meaning and a lower rank."""
    text: str = ""


@lru_cache(maxsize=8192)
def parse_label(label: str) -> Label | None:
    """A known name and perhaps its unit, with stage and trial anywhere. Anything else is None."""
    # In CDISC's spelling it names the study. "Study ID" often names the person.
    if len(label) > LONGEST_LABEL or label.strip().casefold() == "studyid":
        return None
    words = tokens(label)
    if "_".join(words) == "frc_l" and "_" in label:
        return Label("frc_l", unit="l")
    said = stage_words(label)
    found = _name_and_unit(words)
    if not found and said.stage != "both" and "base" not in words:
        found = _qualified(said.rest, said.text)
    found = found or _of_a_form(label) or _identifier_of_a_person(words)
    return found or _of_a_visit(label) or _with_remark(label, list(said.rest))


def _of_a_form(label: str) -> Label | None:
    """`spiro_fev1` or `pft_date`, but not `spiro_id`, which may number the tests."""
    form, *rest = re.split(r"[\W_]+", label.strip("_ "), maxsplit=1)
    known = parse_label(rest[0]) if rest and form.casefold() in QUALIFIERS["form"] else None
    return known if known and known.quantity in (*MEASURES, *VERDICTS, "visit_date") else None


def _identifier_of_a_person(words: list[str]) -> Label | None:
    """`N° patient`, `ID do participante` and their kin. Any listed label comes before them."""
    bare = [word for word in words if word not in QUALIFIERS["of"]]
    kinds = {kind for kind in ("person", "identifier") for x in bare if x in QUALIFIERS[kind]}
    return Label("subject", rank=len(_FALLBACKS)) if len(bare) == len(kinds) == 2 else None


def _of_a_visit(label: str) -> Label | None:
    """`FEV1_V2` is of visit `V2`, and `FEV1 visit 2` of visit `2`."""
    named = _EVENT_AND_FORM.search(label) or next(
        (x for x in VISIT_NAME.finditer(label) if not stage_words(x[0]).stage), None
    )
    known = parse_label(f"{label[: named.start()]} {label[named.end() :]}") if named else None
    if not (named and known and known.quantity in (*MEASURES, *VERDICTS, *AT_A_VISIT)):
        return None
    return replace(known, visit=re.sub(r"(?i)^visit\W?_?", "", named[named.lastindex or 0]))


def _qualified(words: Sequence[str], stage: str | None) -> Label | None:
    bare, trial = [word for word in words if word not in _NEUTRAL], 0
    for at, word in enumerate(bare[:-1]):
        if word in QUALIFIERS["trial"] and bare[at + 1].isdecimal():
            bare, trial = bare[:at] + bare[at + 2 :], int(bare[at + 1])
            break
    found = _name_and_unit(bare) or _about_another(bare)
    if not (stage or trial):
        return found
    if not bare:
        return Label("value", stage, trial=trial)
    if found and found.quantity in (*MEASURES, *VERDICTS, "unit", *(_OF_A_BLOW if trial else ())):
        return replace(found, stage=stage, trial=trial or found.trial)
    return None


def _about_another(words: list[str]) -> Label | None:
    """`FEV1 acceptable`, `height unit`, `Was the blow accepted?` or `accepted 2`."""
    *first, last = words or [""]
    if last.isdecimal() and (verdict := QUANTITIES.get("".join(first))) in VERDICTS:
        return Label(verdict, trial=int(last))
    quantity, other = QUANTITIES.get(last), QUANTITIES.get("".join(first))
    if quantity in VERDICTS and QUALIFIERS["question"].issuperset(first):
        return Label(quantity)
    return (
        Label(quantity, of=other) if quantity in (*VERDICTS, "unit") and other in UNIT_OF else None
    )


def _name_and_unit(words: list[str]) -> Label | None:
    for cut in range(len(words), 0, -1):
        name, unit = "".join(words[:cut]), "".join(words[cut:])
        quantity = QUANTITIES.get(name)
        if quantity is None:
            continue
        if not unit and "%" in name and UNIT_OF.get(quantity) == "fraction":
            unit = "%"
        factor = _FACTORS.get(UNIT_OF.get(quantity, "?"), {}).get(unit)
        if not unit or factor:
            # A bare FRC may come from a washout or from the body box.
            problem: Literal["ambiguous"] | None = "ambiguous" if name == "frc" else None
            rank = _FALLBACKS.get(name, ("", 0))[1]
            return Label(quantity, None, unit or None, factor or 1.0, problem, rank=rank)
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


def is_derived(text: str) -> bool:
    """Whether it speaks of a prediction, a percentage or the like, and so of no measurement."""
    words = words_in(re.sub(r"(?<=[257][05]) ?%", "", text))  # As in FEF25-75%.
    return bool(_DERIVED.intersection(words)) or "pred" in text.lower()


def is_unit(cell: str) -> bool:
    return squash(cell) in _ANY_UNIT


def is_annotation(cell: str) -> bool:
    """Whether a cell could stand in a second header row: a unit, a stage, or `Pred` and its kin."""
    words = [w for w in stage_words(cell).rest if w not in _NEUTRAL | _DERIVED]
    unit = "".join(words)
    bracketed = cell[:1] in "[(" and cell[-1:] in "])"
    numbered = len(words) == 2 and words[0] in QUALIFIERS["trial"]
    is_a_unit = (unit in _ANY_UNIT or is_unit(cell)) and (unit not in WORDS["sex"] or unit == "m")
    return not words or bracketed or numbered or is_a_unit


class Vocabulary:
    """The shipped synonyms with one centre's column map, units and codes laid over them."""

    _latest: ClassVar["Vocabulary | None"] = None

    def __init__(self, settings: InputSettings) -> None:
        self.settings = settings
        self._labels: dict[str, Label | None] = {}
        self._columns = {squash(label): meaning for label, meaning in settings.columns.items()}
        self._codes = {
            kind: {code.strip().casefold(): word for code, word in codes.items()}
            for kind, codes in settings.codes.items()
        }
        self.stage_codes: Mapping[str, str] = settings.codes.get("stage", {})
        self.missing = _MISSING.union(word.casefold() for word in settings.missing)

    @classmethod
    def of(cls, settings: InputSettings) -> "Vocabulary":
        """Shared by the files of a batch, so that each label is parsed once."""
        latest = cls._latest
        if latest is None or latest.settings is not settings:
            latest = cls._latest = cls(settings)
        return latest

    def label(self, text: str) -> Label | None:
        if text not in self._labels:
            self._labels[text] = self._label(text)
        return self._labels[text]

    def _label(self, text: str) -> Label | None:
        meaning = self._columns.get(squash(text)) if self._columns else None
        if meaning is not None and (meaning == "ignore" or meaning.startswith(COVARIATE)):
            return Label(meaning, mapped=True, text=text)
        label = self._parse(text if meaning is None else meaning)
        if label is None:
            return None
        if unit := self.settings.units.get(label.quantity):
            factor = unit_factor(label.quantity, unit) or 1.0
            problem = label.problem if label.problem == "ambiguous" else None
            label = replace(label, unit=squash(unit), factor=factor, problem=problem)
        if text.startswith(STRUCK):
            label = replace(label, problem="struck")
        if label.quantity in _NEED_A_UNIT and not (label.unit or meaning):
            return None
        return replace(label, text=text, mapped=bool(meaning), rank=0 if meaning else label.rank)

    def labels(self, header: Sequence[str]) -> list[Label | None]:
        """Those of a whole header, in which a fallback yields to a better label."""
        labels = [self.label(text) for text in header]
        best: dict[str, int] = {}
        for label in filter(None, labels):
            best[label.quantity] = min(label.rank, best.get(label.quantity, label.rank))
        return [x if x and x.rank == best[x.quantity] else None for x in labels]

    def with_unit(self, label: Label, unit: str) -> Label | None:
        """With a unit that stands apart from it. None if that is no unit of its quantity."""
        if label.quantity in self.settings.units or self.is_missing(unit := unit.strip("[]() ")):
            return label
        ours = UNIT_OF[label.quantity]
        if squash(unit) == "cmh2o":
            unit = ours.replace("kPa", "cmH2O") if "kPa" in ours else unit
        factor = unit_factor(label.quantity, unit)
        if factor and label.unit and factor != label.factor:
            return replace(label, problem="unknown_unit")
        return replace(label, unit=squash(unit), factor=factor) if factor else None

    def _parse(self, text: str) -> Label | None:
        if self.stage_codes:
            said = stage_words(text, self.stage_codes)
            if said != stage_words(text) and (found := _qualified(said.rest, said.text)):
                return found
        return parse_label(text)

    def also_missing(self, codes: Sequence[str]) -> "Vocabulary":
        return Vocabulary(replace(self.settings, missing=(*self.settings.missing, *codes)))

    def is_missing(self, cell: str) -> bool:
        return cell.casefold() in self.missing

    def code(self, kind: str, cell: str) -> str:
        """The cell with the centre's code replaced by its word."""
        return self._codes.get(kind, {}).get(cell.casefold().removesuffix(".0"), cell)

    def word(self, kind: str, cell: str) -> str | None:
        """Our word for a sex, stage, ethnicity or action; None if it is not known."""
        coded = self.code(kind, cell)
        if kind != "stage":
            return WORDS[kind].get(squash(coded))
        if self.stage_codes.get(coded) == coded:
            return coded
        said = stage_words(coded, self.stage_codes)
        is_whole = said.stage != "both" and QUALIFIERS["beside_a_stage"].issuperset(said.rest)
        return said.text if is_whole else None

    def check_settings(self) -> None:
        """Raise ValueError for a column map, unit or code that names nothing known."""
        for meaning in (*self.settings.columns.values(), *self.settings.header):
            special = meaning == "ignore" or re.fullmatch(r"covariate:\w+", meaning)
            label = None if special else self._parse(meaning)
            if not special and (label is None or label.problem):
                raise ValueError(f"'{meaning}' is not a known label.{_closest(meaning)}")
        for pattern, said in self.settings.files.items():
            if said.stage and not self.word("stage", said.stage):
                raise ValueError(
                    f"files: the stage of '{pattern}' is not pre, post or a declared one."
                )
        for quantity, unit in self.settings.units.items():
            if quantity not in UNIT_OF:
                raise ValueError(f"units: '{quantity}' is not a quantity.{_closest(quantity)}")
            if unit_factor(quantity, unit) is None:
                known = ", ".join(SYNONYMS["units"][UNIT_OF[quantity]])
                raise ValueError(f"units: {quantity} comes in {known}, not in '{unit}'.")
        for kind, codes in self._codes.items():
            among = "answer" if kind in VERDICTS else kind
            for word in codes.values() if among in WORDS and among != "agent" else ():
                if not (self.word(among, word) or self.is_missing(word)):
                    known = ", ".join(SYNONYMS["words"][among])
                    raise ValueError(f"codes.{kind}: '{word}' is not one of {known}.")


def _closest(word: str) -> str:
    return suggestion(word, [*UNIT_OF, *SYNONYMS["labels"]])
