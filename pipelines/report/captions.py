"""Sentences that say who is in a table or a figure. They hold no SQL."""

from collections.abc import Sequence

from pipelines.analysis.cohort import Cohort
from pipelines.analysis.follow_up import FollowUp
from pipelines.common.wording import counted
from pipelines.report.words import Words


def people(n: int) -> str:
    return "1 person" if n == 1 else f"{n:,} people"


def listed(items: Sequence[str]) -> str:
    """Such as "age, sex and centre"."""
    return " and ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))


def whose(words: Words, where: str | None) -> str:
    """To follow "36 people", such as " for whom diagnosis is not healthy"."""
    if not where:
        return ""
    said = words.condition(where)
    return f" for whom {said}" if said else " who meet the condition that the study set"


def as_written(words: Words, *conditions: str | None) -> str:
    """For the screen alone: the conditions that could not be put into words."""
    involved = [sql for sql in conditions if sql and not words.condition(sql)]
    return f"In study.toml: {'; '.join(involved)}." if involved else ""


def who(words: Words, cohort: Cohort, selection: str | None = None) -> str:
    """`selection` stands in for a condition of our own, such as " with a methacholine test"."""
    chosen = whose(words, cohort.where) if selection is None else selection
    stage = words.value("stage", cohort.stage)
    if isinstance(cohort, FollowUp):
        return f"{counted(cohort.n, 'visit')} of {people(cohort.n_people)}{chosen}; {stage} stage."
    such = "such " * bool(chosen)
    if cohort.paired:
        return f"{people(cohort.n)}{chosen}, at their first {such}visit with both stages."
    return f"{people(cohort.n)}{chosen}, at their first {such}visit with a {stage} stage."
