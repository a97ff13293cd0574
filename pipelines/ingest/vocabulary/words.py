"""Words, as `config/synonyms.toml` lists them, and the stage that a run of them names."""

import re
import tomllib
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from pipelines.common.resources import CONFIG

SYNONYMS = tomllib.loads((CONFIG / "synonyms.toml").read_text(encoding="utf-8"))
QUALIFIERS = {kind: frozenset(words) for kind, words in SYNONYMS["qualifiers"].items()}
TOTALS = frozenset(SYNONYMS["words"]["totals"])
HINTS = {kind: frozenset(words) for kind, words in SYNONYMS["unread"].items()}
_TOKEN = re.compile(r"[^\W\d_]+|\d+|%")
_CAMEL_CASE = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=(?:[Pp]re|[Pp]ost)(?![a-z]))")
_JOINS = "|".join(("fev|fvc|pef|fef|lci|tlc|dose", *QUALIFIERS["bronchodilator"]))
_GLUED = re.compile(rf"(pre|post)({_JOINS})|({_JOINS})(pre|post)")
_ELAPSED = re.compile(
    r"((?<![\w.])-)?(?<![\d.,])(\d+(?:[.,]\d+)?)[ _-]?"
    r"(min(?:utes?|uten|s)?|h|hrs?|hours?)(?![a-z])",
    re.IGNORECASE,
)
# `0_25`, `025` and `1,000` could each be read in two ways, and so are not.
_AMOUNT = re.compile(
    r"(?<![\d.,])(?<!\d[_p-])(?!0\d|[1-9]\d*[.,]\d{3}\D)(\d+(?:[.,]\d+)?)[ _-]?"
    r"(?:(mg[ /_-]?(?:per[ _-]?)?ml)|([µμu]g|mcg)|mg)(?![a-z/])",
    re.IGNORECASE,
)
_TIME_UNITS = "day|week|wk|month|year|tag|woche|monat|jahr|jour|semaine|mois|semana|mes"
VISIT_NAME = re.compile(
    rf"(?<![a-z])(?:(?:visite?a?|v|fu|cycle|{_TIME_UNITS})s?[ _-]?\d+"
    rf"|\d+[ _-]?(?:{_TIME_UNITS})s?(?![a-z])"
    r"|baseline|screening|randomi[sz]ation|follow[ _-]?up|end of (?:study|treatment)|unscheduled)",
    re.IGNORECASE,
)
_PLAINLY_REJECTED = re.compile(
    r"(?<!not )\b(rejected|unacceptable|not accept(ed|able)|invalid|unusable|not usable|excluded?"
    r"|discard(ed)?|void(ed)?|[lwb]ocf|imputed|(do not|don.t|not to be) used?|verworfen|ungültig"
    r"|nicht verwend\w+|annulée?|non valide|anulad[oa]|no válid[oa]|annullat[oa]|afgekeurd)\b",
    re.IGNORECASE,
)
# One letter, or those of FEV1 and FVC together, perhaps with an explanation: `B/F (cough)`.
_GRADES = re.compile(r"(?:grade )?([a-fu][+-]?(?: ?[/,] ?[a-fu][+-]?)?)(?: ?[-:=(].*)?")
# These also name a visit or a file's role, so any other stage word overrules them.
WEAK_STAGE_WORDS = frozenset(("baseline", "base", "basis", "basal", "basale"))


def tokens(label: str) -> list[str]:
    return _TOKEN.findall(unicodedata.normalize("NFKC", label).casefold())


@lru_cache(maxsize=8192)
def squash(label: str) -> str:
    """Without case, spaces and punctuation: `FEF25_75` and `FEF 25-75` become the same."""
    return "".join(tokens(label))


def label_key(label: str) -> str:
    """By which a label is known in the settings and in a layout."""
    return squash(label) or label


WORDS = {
    kind: {squash(word): ours for ours, words in table.items() for word in (ours, *words)}
    for kind, table in SYNONYMS["words"].items()
    if isinstance(table, dict)
}


def is_rejection(cell: str) -> bool:
    """Whether the whole cell is a verdict against its trial."""
    return _PLAINLY_REJECTED.fullmatch(cell.strip(" .!")) is not None


def mentions_rejection(text: str) -> bool:
    return _PLAINLY_REJECTED.search(text) is not None


def grade_letters(cell: str) -> list[str]:
    grades = _GRADES.fullmatch(cell.lower())
    return re.findall("[a-z]", grades[1]) if grades else []


def words_in(text: str) -> list[str]:
    """Tokens, with `blowPost`, `FVCpre` and `postbd` taken apart."""
    words: list[str] = []
    for token in tokens(_CAMEL_CASE.sub(" ", text)):
        glued = _GLUED.fullmatch(token)
        words += filter(None, glued.groups()) if glued else [token]
    return words


class StageWords(NamedTuple):
    """What a cell, a label or a file name says of a stage."""

    stage: str | None = None
    """`pre`, `post`, `both`, or a stage that the study has declared."""
    agent: str | None = None
    minutes: float | None = None
    of_bronchodilator: bool = False
    rest: Sequence[str] = ()
    concentration_mg_ml: float | None = None
    dose_ug: float | None = None

    @property
    def text(self) -> str | None:
        """One spelling for all that mean the same, which `stage_words` reads back."""
        numbers = {"mg/ml": self.concentration_mg_ml, "ug": self.dose_ug, "min": self.minutes}
        given = (f"{x:.10g} {unit}" for unit, x in numbers.items() if x is not None)
        return " ".join(filter(None, (self.stage, self.agent, *given))) or None


def stage_words(text: str, codes: Mapping[str, str] | None = None) -> StageWords:
    """`codes` are the study's own words. Short ones count only in a cell, and never here."""
    for code, meant in sorted((codes or {}).items(), key=lambda each: -len(each[0])):
        words, own = words_in(text), words_in(code) if len(code) > 2 and not code.isdigit() else []
        for at in range(len(words) if own else 0):
            if words[at : at + len(own)] == own:
                stage = WORDS["stage"].get(squash(meant), meant)
                return StageWords(stage, rest=(*words[:at], *words[at + len(own) :]))
    return _in_our_words(text)


@lru_cache(maxsize=4096)
def _in_our_words(text: str) -> StageWords:
    words, minutes = words_in(text), None
    # A bronchodilator's dose makes no other stage of post, and a bare dose may be a treatment's.
    amount = None if QUALIFIERS["bronchodilator"].intersection(words) else _AMOUNT.search(text)
    if amount and (amount[2] or any(word in WORDS["agent"] for word in words)):
        said_besides = _in_our_words(text.replace(amount[0], " "))
        number = float(amount[1].replace(",", "."))
        if amount[2]:
            return said_besides._replace(concentration_mg_ml=number)
        return said_besides._replace(dose_ug=number * (1 if amount[3] else 1000))
    if elapsed := _ELAPSED.search(text):
        minutes = float(elapsed[2].replace(",", ".")) * (60 if elapsed[3][0] in "hH" else 1)
        words = words_in(text.replace(elapsed[0], " "))
    said = [word for word in words if word in WORDS["stage"]]
    stages = {
        WORDS["stage"][word] for word in [x for x in said if x not in WEAK_STAGE_WORDS] or said
    }
    stage = "both" if len(stages) > 1 else next(iter(stages), None)
    if elapsed and minutes and (elapsed[1] or stage == "pre"):
        minutes = -minutes
    drug = QUALIFIERS["bronchodilator"].intersection(words)
    agents = [word for word in words if word in WORDS["agent"]]
    # "Post salbutamol" is plain post; only a challenge's agent makes another stage of it.
    agent = next((WORDS["agent"][x] for x in agents if not (stage and x in drug)), None)
    rest = tuple(word for word in words if word not in (*said, *agents, *drug))
    return StageWords(stage, agent, minutes, bool(drug), rest)
