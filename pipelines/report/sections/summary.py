"""The first screen: who was analysed, and the results of the analyses that the study named."""

from collections.abc import Sequence

from pipelines.common.wording import counted
from pipelines.report import links
from pipelines.report.blocks import Block, Cell, Grid, Link, Text
from pipelines.report.captions import listed, people
from pipelines.report.context import Context

_MOST_LINES = 10
_STATUS = Link("See the status page.", links.STATUS)


def blocks(context: Context, blind: Sequence[str]) -> list[Block]:
    """Made after the other sections, which leave their headlines in the context."""
    if not context.has_results:
        return [Text("Nobody has a result yet.", link=_STATUS)]
    return [Text(_who(context)), _results(context), *context.problems, *_cautions(context, blind)]


def _who(context: Context) -> str:
    run, cohort = context.run, context.cohort()
    ((centres, first, last),) = context.rows(
        "select count(distinct centre), min(visit_date), max(visit_date) from visits"
    )
    ((known,),) = context.rows(
        "select count(*) from (select distinct centre, subject from subjects)"
    )
    days = (
        "" if first is None else f" on {first}" if first == last else f" between {first} and {last}"
    )
    text = (
        f"There are results for {people(run.n_subjects)} at {counted(centres, 'centre')}, "
        f"from {counted(run.n_visits, 'visit')}{days}."
    )
    if cohort.n < run.n_subjects:
        text += f" The tables describe the {cohort.n:,} who have a {cohort.stage} stage."
    if context.group:
        groups = context.groups(cohort)
        sizes = {name: members.sum() for name, members in groups.members().items()}
        each = [f"{name}\u00a0{n:,}" for name, n in sizes.items()]
        each += [f"not known {n:,}" for n in [(groups.codes < 0).sum()] if n]
        text += f" By {context.words.in_sentence(context.group)}: {listed(each)}."
    if known > run.n_subjects:
        text += f" There is no result for {known - run.n_subjects:,} more."
    return text


def _results(context: Context) -> Block:
    if not context.headlines:
        return Text("There is no result of an analysis that the study has named in its settings.")
    rows: list[list[Cell]] = [
        ["" if at else each.title, "" if at else f"{each.people:,}", result]
        for each in context.headlines
        for at, result in enumerate(each.results)
    ]
    note = "Intervals are 95%. P-values are not adjusted for the number of analyses."
    if len(rows) > _MOST_LINES:
        note += f" The sections below hold {counted(len(rows) - _MOST_LINES, 'more result')}."
    header = ("Analysis", "People", "Result")
    title = "The analyses that the study named"
    return Grid(title, header, rows[:_MOST_LINES], note, text_columns=3, numbered=False)


def _cautions(context: Context, blind: Sequence[str]) -> list[Text]:
    ((errors,),) = context.rows(
        f"select count(*) from {context.findings} where severity = 'error' and status <> 'closed'"
    )
    found = [f"Some data were left out because of {counted(errors, 'open error')}."] * bool(errors)
    if centres := context.doubted_centres:
        found.append(
            f"The results of {counted(len(centres), 'centre')} stand out from the others'."
        )
    blinded = f"The study is blinded, so analyses that need {listed(blind)} are left out."
    return [Text(blinded, "caveat")] * bool(blind) + [
        Text(" ".join(found), "caveat", _STATUS)
    ] * bool(found)
