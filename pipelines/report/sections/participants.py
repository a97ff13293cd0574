"""The flow of participants: how many in each arm came to each visit."""

import contextlib
from dataclasses import dataclass

import numpy as np

from pipelines.analysis.basics import MISSING
from pipelines.analysis.follow_up import FollowUp
from pipelines.common.errors import UsageError
from pipelines.report import diagrams
from pipelines.report.blocks import Block, Figure, Grid
from pipelines.report.captions import as_written, people, whose
from pipelines.report.context import Context

_MOST_ARMS_DRAWN = 4
_MOST_VISITS_DRAWN = 10


@dataclass(frozen=True)
class _Attendance:
    """Of one arm at one visit. The three add up to the arm's size."""

    seen: int
    missed: int
    """Not seen at this visit, but at a later one."""
    gone: int
    """Seen neither at this visit nor later."""


def blocks(context: Context) -> list[Block]:
    """One flow for each set of people and arms that the study compares over time."""
    if not context.has_schedule:
        return []
    plans = {(x.where, x.by or context.group): x.baseline for x in context.plan.change}
    for model in context.plan.slopes:
        plans.setdefault((model.where, model.by or context.group), None)
    found: list[Block] = []
    for (where, by), baseline in (plans or {(None, context.group): None}).items():
        # The section of that analysis says what is wrong with it.
        with contextlib.suppress(UsageError):
            found += _flow(context, context.follow_up(where), by, baseline)
    return found


def _flow(context: Context, cohort: FollowUp, by: str | None, baseline: str | None) -> list[Block]:
    words = context.words
    start = cohort.visits.names.index(cohort.schedule.baseline(baseline))
    visits = [at for at in np.unique(cohort.visits.codes).tolist() if at >= start]
    seen = np.zeros((cohort.n_people, len(cohort.visits.names)), dtype=bool)
    seen[cohort.person, cohort.visits.codes] = True
    seen = seen[:, visits]
    followed = seen.any(axis=1)
    if not followed.any():
        return []
    groups = words.groups(by, cohort.groups(by))
    arm = _arm_of_each(cohort, groups.codes, start)
    names = dict(enumerate(groups.names if by else ["All"])) | {-1: MISSING}
    arms = {
        name: _attendance(seen[members])
        for code, name in names.items()
        if (members := followed & (arm == code)).any()
    }
    labels = [words.visit(cohort.visits.names[at]) for at in visits]
    labels = [label[0].upper() + label[1:] for label in labels]
    title = "Flow of participants" + (f", by {words.in_sentence(by)}" if by else "")
    note = (
        f"{people(int(followed.sum()))}{whose(words, cohort.where)}. Seen means that the "
        f"{words.value('stage', cohort.stage)} stage of the visit has a result. People who were "
        "not seen again include those whose visit is not yet due."
    )
    hint = as_written(words, cohort.where)
    grid = Grid(title, ("", *arms), _rows(labels, arms), note, folded=True, hint=hint)
    if len(arms) > _MOST_ARMS_DRAWN or len(visits) > _MOST_VISITS_DRAWN:
        return [grid]
    ((known,),) = context.rows("select count(distinct (centre, subject)) from subjects")
    measured = context.run.n_subjects
    losses = {
        "had no result at any visit": known - measured,
        "did not meet the analysis's condition"
        if cohort.where
        else f"had no {cohort.stage} stage": measured - cohort.n_people,
        "were seen only before the baseline": int((~followed).sum()),
    }
    chart = diagrams.arms(
        f"{people(known)} in the study",
        [(f"{n:,}", why) for why, n in losses.items() if n],
        f"{people(int(followed.sum()))} followed",
        {name: _boxes(labels, attendance) for name, attendance in arms.items()},
    )
    told = "; ".join(f"{name}: {', '.join(str(x.seen) for x in own)}" for name, own in arms.items())
    return [Figure(title, chart, note, f"People seen at each visit. {told}", hint=hint), grid]


def _arm_of_each(cohort: FollowUp, codes: np.ndarray, start: int) -> np.ndarray:
    """As at the person's first visit from the baseline on, whatever later visits say."""
    rows = np.flatnonzero(cohort.visits.codes >= start)
    rows = rows[np.argsort(cohort.visits.codes[rows], kind="stable")]
    person, first = np.unique(cohort.person[rows], return_index=True)
    arm = np.full(cohort.n_people, -1)
    arm[person] = codes[rows[first]]
    return arm


def _attendance(seen: np.ndarray) -> list[_Attendance]:
    """`seen` has a row for each person and a column for each visit."""
    now_or_later = np.logical_or.accumulate(seen[:, ::-1], axis=1)[:, ::-1]
    counts = np.array([seen, now_or_later & ~seen, ~now_or_later]).sum(axis=1)
    return [_Attendance(*at_visit) for at_visit in counts.T.tolist()]


def _rows(visits: list[str], arms: dict[str, list[_Attendance]]) -> list[list[str]]:
    rows = [["People", *(f"{own[0].seen + own[0].missed:,}" for own in arms.values())]]
    for at, visit in enumerate(visits):
        here = [own[at] for own in arms.values()]
        counts = {
            f"{visit}: seen": [x.seen for x in here],
            f"{visit}: missed, but seen later": [x.missed for x in here],
            f"{visit}: not seen then or later": [x.gone for x in here],
        }
        rows += [[what, *(f"{n:,}" for n in each)] for what, each in counts.items() if any(each)]
    return rows


def _boxes(visits: list[str], attendance: list[_Attendance]) -> list[diagrams.Box]:
    boxes = [diagrams.Box(people(attendance[0].seen + attendance[0].missed))]
    gone_before = 0
    for visit, here in zip(visits, attendance, strict=True):
        left, gone_before = here.gone - gone_before, here.gone
        boxes.append(
            diagrams.Box(
                f"{visit}: {here.seen:,}",
                f"{here.missed:,} missed this visit" * bool(here.missed),
                f"{left:,} not seen again" * bool(left),
            )
        )
    return boxes
