"""How well markers tell cases from controls."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import cast, get_args

import numpy as np

from pft_core import stats
from pft_core.common import Floats
from pft_core.stats.discrimination import Direction
from pipelines.analysis.basics import add_holm
from pipelines.analysis.cohort import Cohort
from pipelines.analysis.tables import Analysis, Row, Table, add_reason, attempt, renamed
from pipelines.common.errors import UsageError

# fmt: off
_FITTED = (
    "direction", "n_cases", "n_controls", "auc", "auc_low", "auc_high", "cutoff", "sensitivity",
    "specificity",
)
_MARKERS = (
    "marker", *_FITTED, "cv_sensitivity", "cv_specificity", "loco_sensitivity", "loco_specificity",
    "missing", "reason",
)
_PAIRS = (
    "marker_a", "marker_b", "n_cases", "n_controls", "auc_a", "auc_b", "difference", "low", "high",
    "z", "p", "p_holm", "reason",
)
_CENTRES = (
    "marker", "centre", "n_cases", "n_controls", "direction", "auc", "cutoff", "sensitivity",
    "specificity",
)
# fmt: on
FOLDS = 10
VALIDATION_NOTE = (
    "Sensitivity and specificity at Youden's cut-off flatter it, because the same people chose "
    f"it. The cross-validated figures (cv, {FOLDS} folds) and those that leave one centre out "
    "(loco) judge each person by a cut-off that was chosen without them."
)


@dataclass(frozen=True)
class RocAnalysis(Analysis):
    curves: dict[str, stats.Roc]


def roc(
    cohort: Cohort, markers: Sequence[str], case: str, direction: str | Sequence[str] = "auto"
) -> RocAnalysis:
    """`direction` is one for all markers, or one for each."""
    directions = [direction] if isinstance(direction, str) else list(direction)
    if not markers:
        raise UsageError("A ROC analysis needs a marker.")
    if len(directions) not in (1, len(markers)) or set(directions) - set(get_args(Direction)):
        raise UsageError("The direction is auto, higher or lower: once, or once for each marker.")
    is_case = cohort.truth(case)
    cases, controls = int((is_case == 1).sum()), int((is_case == 0).sum())
    if not (cases and controls):
        raise UsageError(
            f"A ROC analysis needs cases and controls, but {case} gives {cases:,} cases and "
            f"{controls:,} controls. {cohort.note}"
        )
    asked = dict(zip(markers, directions * (len(markers) // len(directions)), strict=True))
    analysis = discriminate(cohort, cast(dict[str, Direction], asked), is_case)
    if not analysis.curves:
        raise UsageError(f"No marker has values for both cases and controls. {cohort.note}")
    unknown = cohort.n - cases - controls
    analysis.notes[:0] = [
        cohort.note,
        f"Cases: {case}." + f" It is null for {unknown:,}, who were left out." * bool(unknown),
    ]
    if "auto" in directions:
        analysis.notes.append(
            "The direction says which values point to a case. It was taken from the data, so no "
            "AUC is below 0.5; fix it for a marker whose direction is known."
        )
    return analysis


def discriminate(cohort: Cohort, markers: Mapping[str, Direction], is_case: Floats) -> RocAnalysis:
    """`is_case` is 1, 0, or NaN for people who take no part."""
    cohort.load(list(markers))
    centres = cohort.groups("centre")
    rows, by_centre, curves = [], [], {}
    for marker, direction in markers.items():
        values = cohort.numbers(marker)
        known = ~np.isnan(values + is_case)
        row: Row = {"marker": marker, "missing": int((~np.isnan(is_case)).sum() - known.sum())}
        rows.append(row)
        fitted = attempt(row, stats.roc, values[known], is_case[known], direction)
        if fitted is None:
            continue
        curves[marker] = fitted
        row |= {name: getattr(fitted, name) for name in _FITTED}
        _add_limits(row, fitted)
        row |= _pooled("cv", stats.held_out(fitted, stats.stratified_folds(is_case[known], FOLDS)))
        left_out = stats.held_out(fitted, centres.codes[known])
        row |= _pooled("loco", left_out)
        by_centre += [_centre_row(marker, centres.names[x.fold], x) for x in left_out]
        if "cv_sensitivity" not in row:
            add_reason(row, "cv: a fold leaves no cut-off")
        if "loco_sensitivity" not in row:
            add_reason(
                row,
                "loco: "
                + ("one centre" if len(left_out) < 2 else "no cut-off without one of the centres"),
            )
    pairs = [_pair(cohort, is_case, curves, *names) for names in combinations(curves, 2)]
    add_holm(pairs, "p")
    tables = {
        "markers": Table("ROC, with DeLong's 95% interval and Youden's cut-off", _MARKERS, rows),
        "pairs": Table("Paired DeLong tests, on the people who have both markers", _PAIRS, pairs),
        "centres": Table("Each centre, at the cut-off of all the others", _CENTRES, by_centre),
    }
    return RocAnalysis(tables, [VALIDATION_NOTE], curves)


def _add_limits(row: Row, fitted: stats.Roc) -> None:
    if fitted.auc_se is None:
        add_reason(row, "an interval needs two cases and two controls")
    elif fitted.auc_se < 1e-12:
        add_reason(
            row, "with perfect separation or a constant marker, DeLong's interval has no width"
        )
    if fitted.cutoff is None:
        add_reason(row, "no cut-off does better than chance")


def _pooled(prefix: str, folds: list[stats.HeldOut]) -> Row:
    """Nothing if a fold has no rule: leaving out just the hard folds would flatter the rest."""
    if any(fold.cutoff is None for fold in folds):
        return {}
    found, cases, cleared, controls = np.sum(
        [(x.cases_found, x.n_cases, x.controls_cleared, x.n_controls) for x in folds], axis=0
    )
    return {f"{prefix}_sensitivity": found / cases, f"{prefix}_specificity": cleared / controls}


def _centre_row(marker: str, centre: str, fold: stats.HeldOut) -> Row:
    row = {"marker": marker, "centre": centre} | vars(fold)
    if fold.cutoff is not None and fold.n_cases:
        row["sensitivity"] = fold.cases_found / fold.n_cases
    if fold.cutoff is not None and fold.n_controls:
        row["specificity"] = fold.controls_cleared / fold.n_controls
    return row


def _pair(cohort: Cohort, is_case: Floats, curves: dict[str, stats.Roc], *names: str) -> Row:
    shared = ~np.isnan(cohort.numbers(names[0]) + cohort.numbers(names[1]) + is_case)
    row: Row = {"marker_a": names[0], "marker_b": names[1]}

    def on_shared(name: str) -> stats.Roc | None:
        own = curves[name]
        if own.n_cases + own.n_controls == shared.sum():
            return own
        return attempt(row, stats.roc, cohort.numbers(name)[shared], is_case[shared], own.direction)

    a, b = map(on_shared, names)
    if a and b:
        row |= {"n_cases": a.n_cases, "n_controls": a.n_controls, "auc_a": a.auc, "auc_b": b.auc}
        row["difference"] = a.auc - b.auc
        test = attempt(row, stats.compare_aucs, a, b)
        row |= renamed(test, low="low", high="high", z="statistic", p="p")
    return row
