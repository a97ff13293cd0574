"""What people have stated: `study.toml`, laid over a layout, laid over the shipped words."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from pipelines.common.wording import suggestion
from pipelines.ingest.layout.model import ANY_NAME, PLAIN_NAMES, Layout
from pipelines.ingest.vocabulary.labels import OWN_NAMES, parse_meaning, with_stages
from pipelines.ingest.vocabulary.meanings import (
    COVARIATE,
    NAMES,
    UNIT_OF,
    VERDICTS,
    Meaning,
    unit_factor,
    units_of,
)
from pipelines.ingest.vocabulary.words import (
    QUALIFIERS,
    SYNONYMS,
    WORDS,
    label_key,
    squash,
    stage_words,
)
from pipelines.settings.input import InputSettings
from schemas.measures import MEASURES

_MISSING = frozenset(SYNONYMS["words"]["missing"])
# Without its unit, a "dose" is as likely to be that of the person's daily treatment.
_NEED_A_UNIT = ("dose_ug", "cumulative_dose_ug", "concentration_mg_ml")
_NOTHING = Layout()


class Vocabulary:
    """What the labels and codes of one centre, and perhaps of one layout, mean."""

    def __init__(self, settings: InputSettings, layout: Layout = _NOTHING) -> None:
        self.settings, self.layout = settings, layout
        self.stage_codes: Mapping[str, str] = settings.codes.get("stage", {})
        self.missing_codes = (*settings.missing, *(layout.missing or ()))
        self._missing = _MISSING.union(word.casefold() for word in self.missing_codes)
        self._in_settings = {label_key(x): meaning for x, meaning in settings.columns.items()}
        self._in_layout = {label_key(x): meaning for x, meaning in layout.meanings.items()}
        self._stated: dict[str, Meaning | None] = {}
        self._known: dict[str, Meaning | None] = {}
        self._codes: dict[str, dict[str, str]] = {}
        for kind, codes in (*layout.codes.items(), *settings.codes.items()):
            own = self._codes.setdefault("trial" if kind == "recording" else kind, {})
            own |= {code.strip().casefold(): word for code, word in codes.items()}

    def is_in_settings(self, label: str) -> bool:
        return label_key(label) in self._in_settings

    def stated(self, label: str) -> Meaning | None:
        """What the settings or the layout say that a label means."""
        if label not in self._stated:
            self._stated[label] = self._look_up(label)
        return self._stated[label]

    def _look_up(self, label: str) -> Meaning | None:
        key = label_key(label)
        found, under = (
            parse_meaning(source[key], self.stage_codes) if key in source else None
            for source in (self._in_settings, self._in_layout)
        )
        if found and under and found.quantity == under.quantity and found.factor is None:
            found = replace(found, factor=under.factor)
        found = found or under
        return found and self._for(label, replace(found, stated=True, rank=0))

    def meanings(self, labels: Sequence[str]) -> list[Meaning]:
        """As stated. A label of which nothing is stated is not interpreted."""
        meanings = [self.stated(label) or Meaning("ignore", label=label) for label in labels]
        if all(meaning.quantity != "subject" for meaning in meanings):
            meanings = [x.as_a("subject") if x.quantity == "row number" else x for x in meanings]
        return numbered_as_trials(meanings, map(self.is_in_settings, labels))

    def meaning(self, label: str) -> Meaning | None:
        """What is stated, or else what the label itself says."""
        if label not in self._known:
            found = self.stated(label)
            if not found and (found := with_stages(label, self.stage_codes)):
                found = self._for(label, found)
                found = None if found.quantity in _NEED_A_UNIT and not found.factor else found
            self._known[label] = found
        return self._known[label]

    def _for(self, label: str, meaning: Meaning) -> Meaning:
        if unit := self.settings.units.get(meaning.quantity):
            problem = meaning.problem if meaning.problem == "ambiguous" else None
            meaning = replace(meaning, factor=unit_factor(meaning.quantity, unit), problem=problem)
        return replace(meaning, label=label)

    def in_unit(self, meaning: Meaning, unit: str) -> Meaning | None:
        """As `Meaning.in_unit`, unless the settings give the unit or the cell gives none."""
        if meaning.quantity in self.settings.units or self.is_missing(unit.strip("[]() ")):
            return meaning
        return meaning.in_unit(unit)

    def is_missing(self, cell: str) -> bool:
        return cell.casefold() in self._missing

    def has_codes(self, kind: str) -> bool:
        return kind in self._codes

    def code(self, kind: str, cell: str) -> str | None:
        """The word that is stated for this cell, if any is."""
        codes = self._codes.get(kind)
        return codes.get(cell.casefold().removesuffix(".0")) if codes else None

    def word(self, kind: str, cell: str) -> str | None:
        """Our word for a sex, stage, ethnicity or action; None if it is not known."""
        coded = self.code(kind, cell) or cell
        if kind != "stage":
            return WORDS[kind].get(squash(coded))
        if self.stage_codes.get(coded) == coded:
            return coded
        said = stage_words(coded, self.stage_codes)
        is_whole = said.stage != "both" and QUALIFIERS["beside_a_stage"].issuperset(said.rest)
        return said.text if is_whole else None

    def check(self) -> None:
        """Raise ValueError for a meaning, unit or code that names nothing known."""
        settings, layout = self.settings, self.layout
        for text in (*settings.columns.values(), *settings.header, *layout.meanings.values()):
            if (meaning := parse_meaning(text, self.stage_codes)) is None or meaning.problem:
                raise ValueError(f"'{text}' is not a known label.{_closest(text)}")
            if meaning.quantity == "elapsed_days" and not meaning.factor:
                raise ValueError(f"'{text}' needs its unit: [d], [wk], [mo] or [y].")
        stages = [said.stage for said in settings.files.values()]
        for stage in {*stages, layout.stage} - {None, ANY_NAME, PLAIN_NAMES}:
            if not self.word("stage", stage or ""):
                raise ValueError(f"the stage '{stage}' is not pre, post or a declared one.")
        if not 10 <= (layout.sampling_rate_hz or 10) <= 50_000:
            raise ValueError("sampling_rate_hz is 10 to 50,000.")
        for quantity, unit in settings.units.items():
            if quantity not in UNIT_OF:
                raise ValueError(f"units: '{quantity}' is not a quantity.{_closest(quantity)}")
            if unit_factor(quantity, unit) is None:
                known = ", ".join(units_of(quantity).values())
                raise ValueError(f"units: {quantity} comes in {known}, not in '{unit}'.")
        for kind, codes in self._codes.items():
            among = "answer" if kind in (*VERDICTS, "grade") else kind
            for word in codes.values() if among in WORDS and among != "agent" else ():
                if not (self.word(among, word) or self.is_missing(word) or word == "ignore"):
                    known = ", ".join(SYNONYMS["words"][among])
                    raise ValueError(f"codes.{kind}: '{word}' is not one of {known}.")


def numbered_as_trials(meanings: Sequence[Meaning], stated: Iterable[bool]) -> list[Meaning]:
    """Several columns that a person has mapped to one measure are its trials."""
    slots = [
        (x.quantity, x.stage, x.visit)
        if is_own and x.quantity in MEASURES and not x.trial
        else None
        for x, is_own in zip(meanings, stated, strict=True)
    ]
    total, seen, result = Counter(slots), Counter[object](), []
    for meaning, slot in zip(meanings, slots, strict=True):
        seen[slot] += 1
        is_trial = slot and total[slot] > 1
        result.append(replace(meaning, trial=str(seen[slot])) if is_trial else meaning)
    return result


def code_kind(meaning: Meaning) -> str:
    """Under which name its codes are stated."""
    return meaning.quantity.removeprefix(COVARIATE)


def _closest(word: str) -> str:
    return suggestion(word, [*OWN_NAMES, *NAMES.values()])
