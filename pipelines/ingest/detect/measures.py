"""What a label means in the company of the others, and labels that nearly name a measure."""

import re
from collections.abc import Collection
from dataclasses import replace

from pipelines.common.findings import Finding, Fix
from pipelines.ingest.apply.cells import NEVER_ASSUMED
from pipelines.ingest.vocabulary.meanings import QUANTITIES, Label, is_derived
from pipelines.ingest.vocabulary.words import squash, stage_words, words_in
from schemas.measures import MEASURES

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


def in_context(
    label: Label, company: Collection[str], resembled: Collection[str] = ()
) -> Label | Finding:
    """`company` has the quantities of the whole table, and `resembled` those that its unread
    labels look like. A finding says why the label is not read."""
    company = set(company)
    hinted = company.union(resembled)
    if label.mapped:
        return label
    if label.problem == "ambiguous" and bool(company & _WASHOUT) != bool(company & _BOX):
        frc = "frc_l" if company & _WASHOUT else "frc_pleth_l"
        return (
            label
            if frc == "frc_pleth_l" and frc in company
            else replace(label, quantity=frc, problem=None)
        )
    if label.quantity == "pef_l_s" and hinted & (_WASHOUT | _QUIET) and not hinted & _FORCED:
        why = "is the peak flow of quiet breathing here, and not that of a forced blow"
    elif label.quantity in _QUIET and company & _WASHOUT and not company & _BOX:
        why = "describes the breathing during a washout here, and not that in the body box"
    elif label.quantity == "va_l" and not label.unit and not company & set(NEVER_ASSUMED):
        why = "has no unit and no DLCO beside it, and may not be the alveolar volume"
    else:
        return label
    message = f"'{label.text}' {why}, so it was not read. If it is, map it in input.columns."
    return Finding("measure_of_another_test", message)


def resembled_measure(text: str) -> tuple[str, list[str]] | None:
    """The measure that a label holds the name of, and the words that keep it from being read."""
    words = list(stage_words(text).rest)
    for length in range(len(words), 0, -1):
        for at in range(len(words) - length + 1):
            name = "".join(words[at : at + length])
            if QUANTITIES.get(name) in MEASURES and (len(name) > 2 or name in ("vc", "rv")):
                return QUANTITIES[name], words[:at] + words[at + length :]
    inside = _INSIDE_A_CODE.search(squash(text))
    return (QUANTITIES[inside[0]], words) if inside else None


def lost_measures(
    texts: Collection[str], read: Collection[tuple[str, str | None]]
) -> list[Finding]:
    """`texts` are the unread labels that have numbers; `read` is each measure with its stage."""
    findings, others = [], []
    for text in (text for text in texts if not is_derived(text)):
        measure, rest = resembled_measure(text) or (None, [])
        stage = stage_words(text).text
        # With a second measure in it, it is a ratio or a product. With a number, another test.
        is_composed = any(QUANTITIES.get(word) in MEASURES for word in rest if word != measure)
        is_covered = (measure, stage) in read and not any(word.isdecimal() for word in rest)
        if (
            measure
            and not (is_composed and len(rest) < len(stage_words(text).rest))
            and not is_covered
        ):
            meaning = " ".join(filter(None, (measure, stage)))
            message = (
                f"'{text}' looks like {MEASURES[measure].label} but is not understood, so it was "
                'not read. Say what it means in input.columns, or set it to "ignore".'
            )
            fix = (
                Fix("input.columns", text, f'"{meaning}"', "add any unit, stage or visit", True),
            )
            is_lost = measure not in (name for name, _ in read)
            findings.append(
                Finding(
                    "unread_measure", message, fixes=fix, severity="error" if is_lost else "warning"
                )
            )
        elif measure or _OTHER_INDEX.search(text):
            others.append(f"'{text}'")
    if others:
        message = (
            f"these are no measures that pft takes, so they were not read: {', '.join(others)}."
        )
        findings.append(Finding("other_measures", message))
    return findings


def names_predictions(path: str) -> bool:
    """A sheet or file called just `Predicted` or `Soll` may have the same header as the results."""
    name = re.split("[#/]", path)[-1].partition(".")[0]
    words = [word for word in words_in(name) if word not in ("values", "value", "werte")]
    return bool(words) and all(
        word in _PREDICTED or word.startswith(("soll", "teor", "théo")) for word in words
    )
