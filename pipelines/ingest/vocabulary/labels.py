"""The grammar of column labels, such as `FEV1 post-BD (mL)`. The words are data, in `config/`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

from pipelines.ingest.vocabulary.meanings import (
    AT_A_VISIT,
    COVARIATE,
    FACTORS,
    NAMES,
    UNIT_OF,
    VERDICTS,
    Meaning,
    unit_factor,
)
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
from schemas.measures import MEASURES

_LONGEST_LABEL = 120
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
OWN_NAMES = frozenset((*UNIT_OF, *SYNONYMS["labels"]))
# No label is taken for these, but a person may state them.
_ONLY_STATED = ("ignore", "unread", "comment", "grade", "row number", "site", "home_centre")
_STATED_NAMES = {x: x for x in (*OWN_NAMES, *_ONLY_STATED)} | {
    name.casefold(): quantity for quantity, name in NAMES.items()
}
_NEUTRAL, _DERIVED = QUALIFIERS["neutral"], QUALIFIERS["derived"]
_ANY_UNIT = frozenset(unit for factors in FACTORS.values() for unit in factors)
# OpenClinica's suffix.
_EVENT_AND_FORM = re.compile(r"_(E\d+(?:_\d+)?)_C\d+$")
_OF_A_BLOW = ("time_s", "flow_l_s", "volume_l")
_STATED = re.compile(
    r"(?:(?P<kind>grade|accepted|rejected|unit) of )?(?P<name>.+?)(?: \[(?P<unit>[^][]+)\])?"
    r"(?:, visit (?P<visit>.+?))?(?:, trial (?P<trial>\w+))?",
    re.IGNORECASE,
)


def parse_meaning(text: str, stages: Mapping[str, str] | None = None) -> Meaning | None:
    """What a person has stated: the text of a `Meaning`, or any known label."""
    if text.startswith(COVARIATE):
        return Meaning(text) if text != COVARIATE else None
    if not (parts := _STATED.fullmatch(" ".join(text.split()))):
        return None
    found = _name_and_stage(parts["name"], stages) or with_stages(parts["name"], stages)
    if found and parts["kind"]:
        is_about = found.quantity in UNIT_OF and not found.problem
        kind = parts["kind"].lower()
        found = Meaning(kind, found.stage, of=found.quantity) if is_about else None
    if found and parts["unit"]:
        factor = found.quantity in UNIT_OF and unit_factor(found.quantity, parts["unit"])
        found = replace(found, factor=factor) if factor else None
    if not found:
        return with_stages(text, stages)
    return replace(found, visit=parts["visit"] or found.visit, trial=parts["trial"] or found.trial)


def _name_and_stage(text: str, stages: Mapping[str, str] | None) -> Meaning | None:
    words = text.split(" ")
    for cut in range(len(words), 0, -1):
        name, rest = " ".join(words[:cut]).casefold(), " ".join(words[cut:])
        said = stage_words(rest, stages)
        if (quantity := _STATED_NAMES.get(name)) and not said.rest and said.stage != "both":
            # Our own names, such as `fev1_l`, end in their unit.
            own = parse_label(name) if name == quantity else None
            return Meaning(quantity, said.text, own.factor if own else None)
    return None


def with_stages(label: str, stages: Mapping[str, str] | None) -> Meaning | None:
    """As `parse_label`, with the study's own words for stages."""
    said = stage_words(label, stages)
    own = said != stage_words(label) and _qualified(said.rest, said.text)
    return own or parse_label(label)


@lru_cache(maxsize=8192)
def parse_label(label: str) -> Meaning | None:
    """A known name and perhaps its unit, with stage and trial anywhere. Anything else is None."""
    # In CDISC's spelling it names the study. "Study ID" often names the person.
    if len(label) > _LONGEST_LABEL or label.strip().casefold() == "studyid":
        return None
    words = tokens(label)
    if "_" in label and "_".join(words) in ("frc_l", "elapsed_days"):
        return Meaning("_".join(words), factor=1.0)
    said = stage_words(label)
    found = _name_and_unit(words)
    if not found and said.stage != "both" and "base" not in words:
        found = _qualified(said.rest, said.text)
    found = found or _of_a_form(label) or _identifier_of_a_person(words)
    return found or _of_a_visit(label) or _with_brackets(label, list(said.rest))


def _of_a_form(label: str) -> Meaning | None:
    """`spiro_fev1` or `pft_date`, but not `spiro_id`, which may number the tests."""
    form, *rest = re.split(r"[\W_]+", label.strip("_ "), maxsplit=1)
    known = parse_label(rest[0]) if rest and form.casefold() in QUALIFIERS["form"] else None
    return known if known and known.quantity in (*MEASURES, *VERDICTS, "visit_date") else None


def _identifier_of_a_person(words: list[str]) -> Meaning | None:
    """`N° patient`, `ID do participante` and their kin. Any listed label comes before them."""
    bare = [word for word in words if word not in QUALIFIERS["of"]]
    kinds = {kind for kind in ("person", "identifier") for x in bare if x in QUALIFIERS[kind]}
    return Meaning("subject", rank=len(_FALLBACKS)) if len(bare) == len(kinds) == 2 else None


def _of_a_visit(label: str) -> Meaning | None:
    """`FEV1_V2` is of visit `V2`, and `FEV1 visit 2` of visit `2`."""
    named = _EVENT_AND_FORM.search(label) or next(
        (x for x in VISIT_NAME.finditer(label) if not stage_words(x[0]).stage), None
    )
    known = parse_label(f"{label[: named.start()]} {label[named.end() :]}") if named else None
    if not (named and known and known.quantity in (*MEASURES, *VERDICTS, *AT_A_VISIT)):
        return None
    return replace(known, visit=re.sub(r"(?i)^visit\W?_?", "", named[named.lastindex or 0]))


def _qualified(words: Sequence[str], stage: str | None) -> Meaning | None:
    bare, trial = [word for word in words if word not in _NEUTRAL], None
    for at, word in enumerate(bare[:-1]):
        if word in QUALIFIERS["trial"] and bare[at + 1].isdecimal():
            bare, trial = bare[:at] + bare[at + 2 :], str(int(bare[at + 1]))
            break
    found = _name_and_unit(bare) or _about_another(bare)
    if not (stage or trial):
        return found
    if not bare:
        return Meaning("value", stage, trial=trial)
    if found and found.quantity in (*MEASURES, *VERDICTS, "unit", *(_OF_A_BLOW if trial else ())):
        return replace(found, stage=stage, trial=trial or found.trial)
    return None


def _about_another(words: list[str]) -> Meaning | None:
    """`FEV1 acceptable`, `height unit`, `Was the blow accepted?` or `accepted 2`."""
    *first, last = words or [""]
    if last.isdecimal() and (verdict := QUANTITIES.get("".join(first))) in VERDICTS:
        return Meaning(verdict, trial=str(int(last)))
    quantity, other = QUANTITIES.get(last), QUANTITIES.get("".join(first))
    if quantity in VERDICTS and QUALIFIERS["question"].issuperset(first):
        return Meaning(quantity)
    is_about = quantity in (*VERDICTS, "unit") and other in UNIT_OF
    return Meaning(quantity, of=other) if quantity and is_about else None


def _name_and_unit(words: list[str]) -> Meaning | None:
    for cut in range(len(words), 0, -1):
        name, unit = "".join(words[:cut]), "".join(words[cut:])
        quantity = QUANTITIES.get(name)
        if quantity is None:
            continue
        if not unit and "%" in name and UNIT_OF.get(quantity) == "fraction":
            unit = "%"
        factor = FACTORS.get(UNIT_OF.get(quantity, "?"), {}).get(unit)
        if not unit or factor:
            found = Meaning(quantity, factor=factor, rank=_FALLBACKS.get(name, ("", 0))[1])
            # A bare FRC may come from a washout or from the body box.
            return replace(found, problem="ambiguous") if name == "frc" else found
    return None


def _with_brackets(label: str, words: list[str]) -> Meaning | None:
    """A known label and then brackets: its unit said again, an unknown unit, or a mere remark."""
    bracketed = re.fullmatch(r"(.+?)\s*(\[[^][]+\]|\((?:[^()]|\([^()]*\))+\))\s*", label)
    known = parse_label(bracketed[1]) if bracketed else None
    if not bracketed or not known:
        return None
    if known.quantity not in UNIT_OF:
        return None if _DERIVED.intersection(words) else known
    if unit_factor(known.quantity, bracketed[2]) == (known.factor or 1):
        return known
    return None if _DERIVED.intersection(words) else replace(known, problem="unknown_unit")


def is_derived(text: str) -> bool:
    """Whether it speaks of a prediction, a percentage or the like, and so of no measurement."""
    words = words_in(re.sub(r"(?<=[257][05]) ?%", "", text))  # As in FEF25-75%.
    # What has a unit of its own is no percentage.
    unit = re.search(r"[\[(]([^][()%]+)[\])]\s*$", text)
    words = [x for x in words if x != "%"] if unit and is_unit(unit[1]) else words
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
