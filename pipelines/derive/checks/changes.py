"""`implausible_change` and `centre_step`."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pft_core.consistency.centres import Step, centre_steps
from pft_core.consistency.people import far_values
from pipelines.common.findings import Finding
from pipelines.common.wording import counted
from pipelines.derive.checks.timeline import day_as_text, repeated_stages, series_of, with_values
from pipelines.derive.checks.variation import TEST_OF, TESTS, VARIATION
from pipelines.ingest.vocabulary.meanings import units_of
from pipelines.settings.visits import VisitSettings
from schemas.keys import STAGE_KEY
from schemas.measures import MEASURES

_BTPS_FACTORS = (1.07, 1.13)
_UNIT_TOLERANCE = 0.15


class _Found(NamedTuple):
    step: Step
    measure: str
    visit: str | None
    """The first with the new values, unless a date tells that better."""


def changes_over_visits(
    stages: pd.DataFrame, roles: pd.DataFrame, settings: VisitSettings
) -> Iterator[Finding]:
    everything = repeated_stages(stages, roles, settings)
    steps: dict[tuple[str, str, bool], list[_Found]] = defaultdict(list)
    far: dict[tuple[Any, str], list[str]] = defaultdict(list)
    kinds = everything.stage.where(everything.stage.isin(["pre", "post"]), "")
    for kind, part in everything.groupby(kinds):
        for measure in (name for name in VARIATION if name in part):
            if not len(rows := with_values(part, measure)):
                continue
            series = series_of(rows, measure)
            is_far, restored = far_values(series), series.value.copy()
            # A ratio has no fault of its own, and a time course has many stages for one person.
            for step in centre_steps(series) if kind and measure != "fev1_fvc" else ():
                own = rows[step.affects(series)]
                restored[step.affects(series)] /= np.exp(step.shift)
                visit = own.visit.iloc[own.place.argmin()] if step.axis == "visit" else None
                key = own.centre.iloc[0], TEST_OF[measure], step.shift > 0
                steps[key].append(_Found(step, measure, visit))
            if is_far.any() and (restored != series.value).any():
                # What the centre's step explains needs no question about each person.
                is_far &= far_values(replace(series, value=restored))
            for at in np.flatnonzero(is_far).tolist():
                far[rows.index[at], TEST_OF[measure]].append(_among_others(rows, measure, at))
    yield from (_centre_step(*key, found) for key, found in steps.items())
    yield from (_implausible(everything.loc[row], test, said) for (row, test), said in far.items())


def _among_others(rows: pd.DataFrame, measure: str, at: int) -> str:
    """Such as `FEV1 is 0.31 L, but 3.11 at V1 and 3.08 at V3`."""
    people, values, unit = rows.person.to_numpy(), rows[measure].to_numpy(), MEASURES[measure].unit
    nearby = range(max(at - 2, 0), min(at + 3, len(rows)))
    others = [
        f"{values[x]:.3g} at visit {rows.visit.iloc[x]}"
        for x in nearby
        if x != at and people[x] == people[at]
    ]
    value = f"{values[at]:.3g} {'' if unit == 'fraction' else unit}".strip()
    return f"{MEASURES[measure].label} is {value}, but {_listed(others)}"


def _implausible(row: pd.Series, test: str, said: Sequence[str]) -> Finding:
    """Its id rests on all values of the test, as other people's data decide which are named."""
    message = (
        f"{'; '.join(said)}. That is more than values usually change between visits. Is there a "
        "typing error, or is one of these tests someone else's?"
    )
    # Rounded, so that a slightly different reading of the same recordings keeps the id.
    values = (f"{name} {row[name]:.2f}" for name in TESTS[test] if pd.notna(row.get(name)))
    advice = "Correct it with pft correct, or close this finding if the change is real."
    keys = row[list(STAGE_KEY)]
    return Finding("implausible_change", message, *keys, advice=advice, about=tuple(values))


def _centre_step(centre: str, test: str, is_rise: bool, found: Sequence[_Found]) -> Finding:
    """Its id leaves out the size and the start, which move a little with each new visit."""
    step, measure, visit = max(found, key=lambda x: abs(x.step.shift) / x.step.standard_error)
    start = f"visit {visit}" if visit else f"about {day_as_text(step.start)}"
    factor, label = np.exp(step.shift), MEASURES[measure].label
    size = f"{abs(factor - 1):.0%} {'higher' if is_rise else 'lower'} than"
    size = f"{factor:.1f} times as high as" if factor >= 2 else size
    what = (
        f"from {start} on, {label} drifts {'up' if is_rise else 'down'}: later values are {size} "
        "the same people's earlier ones"
        if step.is_gradual
        else f"from {start} on, {label} is {size} before in the same people"
    )
    beside = ", beyond any change at the other centres" * (step.n_other_centres > 0)
    others = list(dict.fromkeys(MEASURES[x.measure].label for x in found if x.measure != measure))
    units = (_likely_cause(x.step, x.measure) for x in found if not x.step.is_gradual)
    sentences = (
        f"{what}{beside} ({counted(step.n_people, 'subject')}).",
        f"{_listed(others)} moved the same way." if others else "",
        next(filter(None, units), ""),
        "Did the device, its calibration, its software or the export change?",
    )
    advice = {
        0: "No other centre has values to compare with, or they changed alike. If the change is "
        "real, close this finding.",
        1: "Only one other centre could be compared, so the fault may be there.",
    }.get(step.n_other_centres, "")
    message = " ".join(filter(None, sentences))
    about = test, "up" if is_rise else "down"
    identity: Any = {"about": about, "own_keys": (None, None, None)}
    return Finding("centre_step", message, centre, visit=visit, advice=advice, **identity)


def _likely_cause(step: Step, measure: str) -> str:
    ours = MEASURES[measure].unit
    for worth, unit in units_of(measure).items():
        # Numbers in a smaller unit are larger.
        for sign, which in ((1, "later"), (-1, "earlier")):
            if worth != 1 and abs(sign * step.shift + np.log(worth)) < _UNIT_TOLERANCE:
                return f"The {which} values look like {unit}, but were read as {ours}."
    low, high = np.log(_BTPS_FACTORS)
    if ours == "L" and low < abs(step.shift) < high:
        return "A change in the BTPS correction would be of that size."
    return ""


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(words[:-1]), words[-1])))
