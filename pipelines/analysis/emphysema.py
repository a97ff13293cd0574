"""ESI against emphysema on CT (Occhipinti et al. 2019)."""

from dataclasses import dataclass

import numpy as np

from pft_core import stats
from pft_core.common import Floats
from pft_core.stats.discrimination import Direction
from pipelines.analysis.basics import summarise
from pipelines.analysis.cohort import Cohort, Groups
from pipelines.analysis.markers import VALIDATION_NOTE, discriminate
from pipelines.analysis.tables import Analysis, Row, Table
from pipelines.common.errors import UsageError

CLASSES = ("none", "moderate", "severe")
CLASS_LIMITS_PCT = (6, 14)
# For each contrast: whether none, moderate and severe are a case, a control or left out.
_CONTRASTS = {
    "none/moderate": (0, 1, np.nan),
    "moderate/severe": (np.nan, 0, 1),
    "none/any": (0, 1, 1),
}
_MARKERS: dict[str, Direction] = {
    "esi": "higher",
    "esi_five_point": "higher",
    "fev1_l": "lower",
    "fev1_pct_pred": "lower",
    "fev1_fvc": "lower",
}
ESI_CAVEAT = (
    "ESI here is an open reading of the published method. It has not been checked against the "
    "authors' software, and their cut-offs do not carry over: a study finds its own by ROC."
)
_PEOPLE = ("centre", "subject", "visit", "ct_pct", "ct_class", "esi", "likeliest_class")
_SHARES = tuple(f"share_{name}" for name in CLASSES)


@dataclass(frozen=True)
class EmphysemaAnalysis(Analysis):
    classes: Groups
    index: str
    """The ESI column that gives the likeliest class."""
    curves: dict[str, dict[str, stats.Roc]]


def emphysema(cohort: Cohort, ct: str) -> EmphysemaAnalysis:
    """`ct` holds %LAA-950, from 0 to 100."""
    laa = cohort.numbers(ct)
    classes, index = ct_classes(cohort, ct), usual_index(cohort, ct)
    markers = {name: _MARKERS[name] for name in cohort.with_data(list(_MARKERS))}
    parts = {
        name: discriminate(cohort, markers, np.array([*roles, np.nan])[classes.codes])
        for name, roles in _CONTRASTS.items()
    }
    tables = {
        kind: Table(
            table.title,
            ("contrast", *table.columns),
            [{"contrast": x} | row for x, part in parts.items() for row in part.table(kind).rows],
        )
        for kind, table in parts["none/any"].tables.items()
    }
    summary = [
        {"measure": name, "ct_class": level} | summarise(cohort.numbers(name)[members])
        for name in (ct, *markers)
        for level, members in classes.members().items()
    ]
    described = ("measure", "ct_class", "n", "missing", "mean", "sd", "median", "q1", "q3")
    tables["classes"] = Table("CT classes", described, summary)
    curves = {name: part.curves for name, part in parts.items()}
    steps = [curves[name].get(index) for name in ("none/moderate", "moderate/severe")]
    people = _likeliest(cohort, index, laa, classes, [x.cutoff if x else None for x in steps])
    tables["people"] = Table(f"Likeliest class by {index}", (*_PEOPLE, *_SHARES, "reason"), people)
    notes = [
        cohort.note,
        f"Classes by {ct}: none below {CLASS_LIMITS_PCT[0]}%, severe from {CLASS_LIMITS_PCT[1]}%. "
        f"People without a CT value: {int((classes.codes < 0).sum()):,}.",
        ESI_CAVEAT,
        VALIDATION_NOTE,
        "The likeliest class follows from this study's two cut-offs, as if the classes were "
        "equally common. The shares are the CT classes of the people here with that prediction.",
    ]
    return EmphysemaAnalysis(tables, notes, classes, index, curves)


def usual_index(cohort: Cohort, ct: str) -> str:
    """The ESI column that more of the people with a CT value have."""
    if not (indices := cohort.with_data(("esi", "esi_five_point"))):
        raise UsageError(f"Nobody has an ESI. {cohort.note}")
    laa = cohort.numbers(ct)
    return max(indices, key=lambda name: np.count_nonzero(~np.isnan(cohort.numbers(name) + laa)))


def ct_classes(cohort: Cohort, ct: str) -> Groups:
    laa = cohort.numbers(ct)
    if ((laa < 0) | (laa > 100)).any():
        raise UsageError(f"'{ct}' has values outside 0 to 100, so it is not %LAA-950.")
    codes = np.where(np.isnan(laa), -1, np.searchsorted(CLASS_LIMITS_PCT, laa, side="right"))
    if len(set(codes.tolist()) - {-1}) < 2:
        raise UsageError(
            f"'{ct}' gives fewer than two CT classes. It must be in percent, 0 to 100."
        )
    return Groups(list(CLASSES), codes)


def _likeliest(
    cohort: Cohort, index: str, laa: Floats, classes: Groups, cutoffs: list[float | None]
) -> list[Row]:
    esi = cohort.numbers(index)
    lower, upper = cutoffs
    reasons = np.full(cohort.n, None, dtype=object)
    reasons[np.isnan(esi)] = "there is no ESI"
    predicted = np.full(cohort.n, -1)
    if lower is None or upper is None or lower >= upper:
        reasons[:] = "this study gives no two rising cut-offs"
    else:
        usable = ~reasons.astype(bool)
        predicted[usable] = np.searchsorted((lower, upper), esi[usable], side="right")
    outlook: dict[int, Row] = {-1: {}}
    for code, name in enumerate(CLASSES):
        seen = np.bincount(classes.codes[(predicted == code) & (classes.codes >= 0)], minlength=3)
        shares = dict(zip(_SHARES, seen / seen.sum(), strict=True)) if seen.any() else {}
        outlook[code] = {"likeliest_class": name} | shares
    return [
        dict(
            zip(
                _PEOPLE, (*key, laa[at], (*CLASSES, None)[classes.codes[at]], esi[at]), strict=False
            )
        )
        | outlook[predicted[at]]
        | {"reason": reasons[at]}
        for at, key in enumerate(cohort.keys)
    ]
