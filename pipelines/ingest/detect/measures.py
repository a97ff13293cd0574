"""What a label means in the company of the others, and labels that nearly name a measure."""

import re
from collections.abc import Sequence
from dataclasses import replace

from pipelines.common.findings import Finding, Severity
from pipelines.common.wording import quoted
from pipelines.ingest.columns import Column
from pipelines.ingest.formats.numbers import looks_numeric
from pipelines.ingest.records import CONFIRM
from pipelines.ingest.vocabulary.labels import QUANTITIES, is_derived
from pipelines.ingest.vocabulary.meanings import NEVER_ASSUMED, Meaning
from pipelines.ingest.vocabulary.privacy import names_a_person
from pipelines.ingest.vocabulary.words import (
    VISIT_NAME,
    WEAK_STAGE_WORDS,
    squash,
    stage_words,
    words_in,
)
from schemas.measures import MEASURES

_OF_LUNGS = MEASURES.keys() - {"hb_g_l"}
_FORCED = {"fev1_l", "fev6_l", "fvc_l", "fev1_fvc", "fef25_75_l_s", "fef50_l_s", "fef75_l_s"}
_WASHOUT = {"lci", "lci_5", "lci_mean_expired", "scond_per_l", "sacin_per_l"}
_BOX = {
    "sreff_kpa_s",
    "sgeff_per_kpa_s",
    "swob_kpa_l2",
    "sraw_kpa_s",
    "reff_kpa_s_l",
    "frc_pleth_l",
}
_QUIET = {"vt_l", "ti_s", "te_s", "ttot_s", "ti_ttot", "vt_ti_l_s", "bf_per_min"}
_PREDICTED = ("pred", "predicted", "reference", "lln", "uln", "voorspeld", "teóricos")
_INSIDE_A_CODE = re.compile("fev1(?!\\d)|fvc|pef|lci|tlc")
# Indices that we do not take, and anything in a unit of lung function.
_OTHER_INDEX = re.compile(
    r"(?i)(?<![a-z])(fev|fef|fif|mef|mif|tef|pif|fiv|mvv|irv|cev|raw|gaw|m1|m2)(?![a-z])|[\[(]\s*(m?l|m?l/s|l/min|kpa)"
)


def in_company(meanings: Sequence[Meaning], findings: list[Finding]) -> list[Meaning]:
    """What each label means beside the others. A finding says why one is not read."""
    company = {meaning.quantity for meaning in meanings}
    resembled = (resembled_measure(x.label) for x in meanings if x.quantity == "unread")
    hinted, result = company.union(found[0] for found in resembled if found), []
    frc = "frc_l" if company & _WASHOUT else "frc_pleth_l"
    is_clear = bool(company & _WASHOUT) != bool(company & _BOX) and "frc_pleth_l" not in company
    needless = "hb_g_l" if company.isdisjoint(NEVER_ASSUMED) else None  # It only adjusts DLCO.
    for meaning in meanings:
        if meaning.stated:
            pass
        elif meaning.problem == "ambiguous" and is_clear:
            meaning = replace(meaning, quantity=frc, problem=None)
        elif (meaning.visit and "visit" in company) or meaning.quantity == needless:
            meaning = meaning.as_a("unread")
        elif _is_baseline_visit(meaning, meanings):
            stage = stage_words(VISIT_NAME.sub("", meaning.label)).text
            meaning = replace(meaning, stage=stage, visit="baseline")
        elif why := _of_another_test(meaning, meanings, company, hinted):
            message = f"'{meaning.label}' {why}, so it was not read."
            advice = "If it should be, run pft confirm or map it in input.columns."
            findings.append(
                Finding("measure_of_another_test", message, advice=advice, about=(meaning.label,))
            )
            meaning = meaning.as_a("ignore")
        result.append(meaning)
    return result


def _is_baseline_visit(meaning: Meaning, meanings: Sequence[Meaning]) -> bool:
    """Beside `FEV1 3 months`, `FEV1 baseline` is of a visit, and not before a bronchodilator."""
    is_baseline = WEAK_STAGE_WORDS.intersection(words_in(meaning.label)) and not meaning.visit
    others = (x.visit for x in meanings if x.quantity == meaning.quantity)
    return bool(is_baseline) and any(others) and all(x.quantity != "visit" for x in meanings)


def _of_another_test(
    meaning: Meaning, meanings: Sequence[Meaning], company: set[str], hinted: set[str]
) -> str | None:
    quantity = meaning.quantity
    if quantity == "pef_l_s" and hinted & (_WASHOUT | _QUIET) and not hinted & _FORCED:
        return "is the peak flow of quiet breathing here, and not that of a forced blow"
    if quantity in _QUIET and company & _WASHOUT and not company & _BOX:
        return "describes the breathing during a washout here, and not that in the body box"
    if quantity == "va_l" and not meaning.factor and company.isdisjoint(NEVER_ASSUMED):
        return "has no unit and no DLCO beside it, and may not be the alveolar volume"
    # `FEV1 baseline` beside a plain `FEV1` is the first visit's value, repeated in every row.
    if meaning.stage == "pre" and WEAK_STAGE_WORDS.intersection(words_in(meaning.label)):
        others = (x for x in meanings if x.quantity == quantity and x is not meaning)
        if any(x.stage in (None, "pre") and not x.visit for x in others):
            return "seems to repeat another visit's value"
    return None


def is_private_label(label: str) -> bool:
    """The first cell of a row may hold a person's name where a measure's is expected."""
    return names_a_person(label) and not resembled_measure(label)


def resembled_measure(text: str) -> tuple[str, list[str]] | None:
    """The measure that a label holds the name of, and the words that keep it from being read."""
    words = list(stage_words(text).rest)
    for length in range(len(words), 0, -1):
        for at in range(len(words) - length + 1):
            name = "".join(words[at : at + length])
            if QUANTITIES.get(name) in _OF_LUNGS and (len(name) > 2 or name in ("vc", "rv")):
                return QUANTITIES[name], words[:at] + words[at + length :]
    inside = _INSIDE_A_CODE.search(squash(text))
    return (QUANTITIES[inside[0]], words) if inside else None


def lost_measures(columns: list[tuple[Meaning, Column]], known: list[Finding]) -> list[Finding]:
    """Of unread columns with numbers, unless a `known` finding is about them."""
    stages = {x.stage for x, _ in columns if x.quantity == "value"} | {None}
    read = {(x.quantity, x.stage or stage) for x, _ in columns for stage in stages}
    numeric = (x for x, cells in columns if any(map(looks_numeric, cells.levels[:200])))
    findings, others, explained = [], [], {x.doubt.about for x in known if x.doubt}
    for text in (x.label for x in numeric if x.quantity == "unread" and x.label not in explained):
        if is_derived(text):
            continue
        (measure, rest), said = resembled_measure(text) or (None, []), stage_words(text)
        # With a second measure in it, it is a ratio or a product. With a number, another test.
        is_composed = any(QUANTITIES.get(word) in _OF_LUNGS for word in rest if word != measure)
        is_covered = (measure, said.text) in read and not any(word.isdecimal() for word in rest)
        if measure and not (is_composed and len(rest) < len(said.rest)) and not is_covered:
            name = MEASURES[measure].label
            message = f"'{text}' looks like {name} but is not understood, so it was not read."
            advice = f'{CONFIRM}, or give its meaning or "ignore" in input.columns.'
            severity: Severity = "warning" if measure in (x for x, _ in read) else "error"
            findings.append(
                Finding("unread_measure", message, severity=severity, advice=advice, about=(text,))
            )
        elif measure or _OTHER_INDEX.search(text):
            others.append(text)
    message = f"these are no measures that pft takes, so they were not read: {quoted(others)}."
    return (
        [*findings, Finding("other_measures", message, about=tuple(others))] if others else findings
    )


def names_predictions(path: str) -> bool:
    """A sheet or file called just `Predicted` or `Soll` may have the same header as the results."""
    name = re.split("[#/]", path)[-1].partition(".")[0]
    words = [word for word in words_in(name) if word not in ("values", "value", "werte")]
    return bool(words) and all(
        word in _PREDICTED or word.startswith(("soll", "teor", "théo")) for word in words
    )
