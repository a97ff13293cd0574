"""Visits that are overdue, out of their window, or listed without a test."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd

from pipelines.common.findings import Finding
from pipelines.common.matching import rows_of
from pipelines.common.ordering import in_time, likely_baseline
from pipelines.common.wording import counted, suggestion
from pipelines.ingest.intake import Intake
from pipelines.ingest.link.frames import WHO, ids_of
from pipelines.ingest.vocabulary.words import label_key
from pipelines.settings.visits import VisitSettings
from schemas.keys import VISIT_KEY

_IF_LEFT = "If the person has left the study, close this finding."


def missed_visits(intake: Intake, settings: VisitSettings, today: date) -> Iterator[Finding]:
    subjects = intake.subjects
    names = subjects["visit"].unique().to_pylist()
    if len(names) < 2 and not settings.days:
        return
    visits = subjects.select([*VISIT_KEY, "visit_date"]).to_pandas(date_as_object=False)
    tested = np.zeros(len(visits) + 1, bool)
    tested[rows_of(intake.stages, subjects, VISIT_KEY)] = True
    visits = visits.assign(tested=tested[:-1], person=ids_of(visits, WHO))
    # Someone without any test has the finding `subject_without_data`.
    visits = visits[visits.person.isin(visits.person[visits.tested])]
    is_missing = ~visits.tested & ~(visits.visit_date >= pd.Timestamp(today))
    if settings.days and len(visits):
        elapsed = np.append(intake.elapsed.elapsed_days, np.nan)
        visits["elapsed_days"] = elapsed[rows_of(visits, intake.elapsed, VISIT_KEY)]
        visits["key"] = visits.visit.map({name: label_key(name) for name in names})
        visits["is_planned"] = visits.key.isin([label_key(name) for name in settings.days])
        starts = _baselines(visits, settings)
        is_timed = visits.person.isin(starts.index[starts.visit_date.notna()])
        is_missing &= ~(visits.is_planned & is_timed)
        overdue = set()
        for name in settings.days:
            for found in _against_the_plan(visits, starts, name, settings, today):
                overdue.add(found.keys[:3])
                yield found
        is_missing &= ~pd.MultiIndex.from_frame(visits[list(VISIT_KEY)]).isin([*overdue, ("",) * 3])
        yield from _unusable(starts)
    message = "this visit is listed, but we have no test of it. Is one still to come?"
    for key in visits.loc[is_missing, list(VISIT_KEY)].to_numpy():
        yield Finding("visit_without_data", message, *key, about=())


def _baselines(visits: pd.DataFrame, settings: VisitSettings) -> pd.DataFrame:
    """By person, the visit from which their days count."""
    at_zero = (name for name, days in settings.days.items() if days == 0)
    names = sorted(visits.visit[visits.tested & ~visits.is_planned].unique(), key=in_time)
    names = [x for x in settings.order if x in names] or names
    name = settings.baseline or next(at_zero, None) or (likely_baseline(names) if names else "")
    return visits[visits.key == label_key(name)].drop_duplicates("person").set_index("person")


def _against_the_plan(
    visits: pd.DataFrame, starts: pd.DataFrame, name: str, settings: VisitSettings, today: date
) -> Iterator[Finding]:
    days, window = settings.days[name], settings.window(name)
    own = visits[visits.key == label_key(name)].sort_values("tested", ascending=False)
    own = own.drop_duplicates("person").set_index("person").reindex(starts.index)
    has_test, due = own.tested.eq(True), starts.visit_date + pd.Timedelta(days=days)
    after = (own.visit_date - starts.visit_date).dt.days
    after = after.fillna(own.elapsed_days - starts.elapsed_days).round()
    is_outside = has_test & ((after - days).abs() > window)
    for key, taken in zip(
        own.loc[is_outside, list(VISIT_KEY)].to_numpy(), after[is_outside], strict=True
    ):
        off = counted(int(abs(taken - days)), "day")
        message = (
            f"this visit was on day {taken:.0f} from the baseline, which is {off} "
            f"{'late' if taken > days else 'early'}. It is planned for day {days}, give or take "
            f"{window}. Are both dates right?"
        )
        yield Finding("visit_out_of_window", message, *key, about=(taken,))

    # Without dates, only a later visit shows that this one is past.
    later = [label_key(x) for x, other in settings.days.items() if other > days]
    is_passed = starts.index.isin(visits.person[visits.tested & visits.key.isin(later)])
    is_overdue = ~has_test & (is_passed | (due + pd.Timedelta(days=window) < pd.Timestamp(today)))
    advice, unplanned = _IF_LEFT, visits.visit[~visits.is_planned].unique()
    if not has_test.any() and (hint := suggestion(name, unplanned)):
        advice = f"No test has this visit name, which visits.days gives.{hint}"
    for (centre, subject), day in zip(
        starts.loc[is_overdue, WHO].to_numpy(), due[is_overdue], strict=True
    ):
        when = "was due before a later one" if pd.isna(day) else f"was due on {day:%Y-%m-%d}"
        message = f"this visit {when}, and we have no test of it. Did it take place?"
        yield Finding("visit_overdue", message, centre, subject, name, advice=advice, about=())


def _unusable(starts: pd.DataFrame) -> Iterator[Finding]:
    if not (starts.visit_date.notna() | starts.elapsed_days.notna()).any():
        message = "visits.days cannot be checked, as no baseline visit has a date."
        advice = "Give visit_date in the exports or the subject list, and check visits.baseline."
        yield Finding("schedule_unused", message, source="study.toml", advice=advice, about=())
