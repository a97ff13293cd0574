"""Whether an age or a height is possible, in the right unit, and still true at a visit."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from pft_core.common import Floats
from pipelines.common.findings import Doubt, Finding
from pipelines.ingest.columns import Mask
from pipelines.ingest.link.frames import WHO, ids_of
from pipelines.ingest.link.people import CONFLICT, People, either, known
from pipelines.settings.sections import CentreSettings, Settings

_AGES = (0, 2, 5, 12, 16)
_USUAL_HEIGHT_CM = ((40, 65, 82, 110, 120), (70, 110, 140, 200, 230))
_OLDEST, _GROWN = 115, 18


def drop_wrong_units(
    rows: pd.DataFrame, others: pd.DataFrame, is_stated: Callable[[str], Mask]
) -> Iterator[Finding]:
    """In place. A column that fits inches or months is of no use, even where one value is possible.

    `others` may give the ages that `rows` lack. `is_stated` says for which rows a unit is.
    """
    if not (rows.height_cm.notna().any() or rows.age.notna().any()):
        return
    age, height = _ages(rows, others), rows.height_cm.to_numpy()
    columns = ids_of(rows, ["centre", "file_id"])

    def count(which: Mask) -> Any:
        return np.bincount(columns, which)

    both = np.isfinite(age) & np.isfinite(height)
    odd, enough = both & ~_is_usual(age, height), np.where(count(both) > 1, count(both) / 2, np.inf)
    in_inches = count(odd & _is_usual(age, height * 2.54)) > enough
    too_old = (rows.age > _OLDEST).to_numpy() & (age <= 12 * _OLDEST)
    is_often = rows.age.where(too_old).groupby(columns).nunique().to_numpy() > 1
    in_months = is_often & (count(too_old) > np.bincount(columns) / 5)
    in_months |= count(odd & _is_usual(age / 12, height)) > enough
    units = {"height_cm": ("inches", in_inches), "age": ("months", in_months & ~in_inches)}
    for name, (unit, fits) in units.items():
        lost = fits[columns] & rows[name].notna().to_numpy() & ~is_stated(name)
        message = f"the column for {name} fits {unit}, so none of it was used."
        advice, doubt = f"Run pft confirm, or set input.units.{name}.", Doubt("unit", name)
        places = rows.loc[lost, ["centre", "file_id"]].drop_duplicates().astype(object)
        for where in places.replace({np.nan: None}).to_dict("records"):
            yield Finding("column_unit", message, advice=advice, doubt=doubt, **where)
        rows.loc[lost, name] = np.nan


def check_people(people: People, settings: Settings) -> None:
    """Takes what fails out of their facts, and says so."""
    _check_age_and_height(people)
    _keep_in_time(people, _each(people, settings, lambda x: x.reference.child_height_days))
    _check_across_visits(people)
    # The middle of its step, which is right on average.
    step = _each(people, settings, lambda x: x.privacy.age_step_years)
    age = known(people.facts["age"])
    people.facts["age"] = np.where(np.isnan(step), age, np.round((age // step + 0.5) * step, 4))


def _ages(rows: pd.DataFrame, others: pd.DataFrame) -> Floats:
    def own(frame: pd.DataFrame) -> pd.Series:
        if frame.birth_date.isna().all():
            return frame.age
        days = (pd.to_datetime(frame.visit_date) - pd.to_datetime(frame.birth_date)).dt.days
        return frame.age.fillna(days / 365.25)

    ages = own(rows)
    if not (ages.isna() & rows.height_cm.notna()).any():
        return ages.to_numpy()
    aged = pd.concat([x[WHO].assign(age=own(x)) for x in (others, rows)], ignore_index=True)
    latest = aged.age.groupby(ids_of(aged, WHO)).transform("last")[len(others) :]
    return ages.fillna(latest.set_axis(ages.index)).to_numpy()


def _each(people: People, settings: Settings, value: Callable[[CentreSettings], Any]) -> Floats:
    codes, centres = pd.factorize(people.keys.centre)
    return np.array([value(settings.of(centre)) for centre in centres], float)[codes]


def _check_age_and_height(people: People) -> None:
    age, height = (known(people.facts[name]) for name in ("age", "height_cm"))
    is_impossible = (age < 0) | (age > _OLDEST)
    people.note(is_impossible, "impossible_age", "the dates give an impossible age, so it is null.")
    people.facts["age"][is_impossible] = CONFLICT
    is_adult = (age >= _AGES[-1]) & (height > 130) & (height < 220)
    is_judged = np.isfinite(age + height) & ~is_impossible & ~is_adult
    is_wrong = is_judged & ~_is_usual(age, height, leeway=0.25)
    people.facts["height_cm"][is_wrong] = CONFLICT
    for at, key in people.each(is_judged & ~_is_usual(age, height)):
        code, what = "unusual_height", f"very unusual at age {age[at]:.0f}. Confirm both."
        if is_wrong[at]:
            code = "impossible_height"
            what = "impossible at this age, so it was left out. Is it in inches?"
        message, about = f"height_cm {height[at]:g} is {what}", ("height_cm", height[at])
        people.findings.append(Finding(code, message, *key, about=about))


def _keep_in_time(people: People, most_days: Floats) -> None:
    """A row that serves all visits was true on one day. People age, and children grow."""
    general, own, facts, over = people.general, people.own, people.facts, people.over_visits
    then, days = known(general["visit_date"]), known(own["visit_date"])
    first_age, has_several = known(general["age"]), np.bincount(people.person)[people.person] > 1
    is_dated = over(np.add, np.isnan(days)) == 0
    span = np.where(is_dated, over(np.fmax, days) - over(np.fmin, days), np.nan)
    borrows = has_several & ~np.isnan(first_age) & np.isnan(own["age"])
    borrows &= np.isnan(general["birth_date"])
    can_move = ~np.isnan(then + span)
    moves = borrows & can_move & np.isfinite(facts["age"])
    facts["age"][moves] = np.round(first_age + (days - then) / 365.25, 2)[moves]
    message = "one age in the subject list serves several visits. Give a row for each visit."
    for at, who in people.each(borrows & ~can_move, once_a_person=True):
        severity: Any = "warning" if span[at] > 366 else "info"
        people.findings.append(Finding("one_age_for_all_visits", message, *who, severity=severity))

    is_child = np.fmin(first_age, over(np.fmin, facts["age"])) < _GROWN
    gap = np.where(has_several, np.where(np.isnan(span), _GROWN * 365.25, span), 0)
    by_age = np.where(has_several, np.abs(first_age - known(own["age"])) * 365.25, np.nan)
    gap = either(np.abs(days - then), either(by_age, gap))
    is_borrowed = np.isfinite(general["height_cm"] + facts["height_cm"]) & np.isnan(
        own["height_cm"]
    )
    outgrown = is_child & is_borrowed & (gap > most_days)
    facts["height_cm"][outgrown] = CONFLICT
    visits: dict[Any, tuple[int, list[str]]] = {}
    for at, key in people.each(outgrown):
        visits.setdefault(key[:2], (at, []))[1].append(key[2])
    for who, (at, names) in visits.items():
        message = (
            f"this child has no height that is known to be from within {most_days[at]:g} days of "
            f"visit {', '.join(sorted(names))}, so there is no height-based z-score there. Give a "
            "row with a height for each visit."
        )
        advice = "Or raise reference.child_height_days."
        people.findings.append(Finding("no_current_height", message, *who, advice=advice))


def _check_across_visits(people: People) -> None:
    facts, over = people.facts, people.over_visits
    changes = over(np.fmax, facts["sex"]) > over(np.fmin, facts["sex"])
    facts["sex"][changes] = CONFLICT
    message = "sex differs between visits, so it is null at all of them. Which is right?"
    for _, who in people.each(changes, once_a_person=True):
        people.findings.append(
            Finding("conflicting_demographics", message, *who, severity="error", about=("sex",))
        )
    adult = np.where(known(facts["age"]) >= 20, facts["height_cm"], np.nan)
    least, most = over(np.fmin, adult), over(np.fmax, adult)
    for at, who in people.each(most - least > 5, once_a_person=True):
        message = f"height_cm varies from {least[at]:g} to {most[at]:g} between visits. Confirm it."
        details: Any = {"severity": "warning", "about": ("height_cm", least[at], most[at])}
        people.findings.append(Finding("conflicting_demographics", message, *who, **details))


def _is_usual(age: Any, height: Any, leeway: float = 0) -> Any:
    low, high = (np.interp(age, _AGES, limits) for limits in _USUAL_HEIGHT_CM)
    return (low * (1 - leeway) <= height) & (height <= high * (1 + leeway))
