"""The sections of the cohort report, in order. One without data is left out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import Any

from pydantic import TypeAdapter

from pipelines.common.errors import UsageError, describe_bug
from pipelines.report.blocks import Block, Figure, Grid, Section, Text
from pipelines.report.context import Context
from pipelines.report.run import Run
from pipelines.report.sections import (
    airway,
    bronchodilator,
    centres,
    challenges,
    change,
    classes,
    flow,
    measures,
    methods,
    participants,
    planned,
    review,
    summary,
    table_one,
)
from pipelines.report.words import Words
from pipelines.settings.labels import Labels
from pipelines.settings.report import ReportSettings
from pipelines.store.results import Results

_Builder = Callable[[Context], list[Block]]
_OF_RESULTS: tuple[tuple[str, str, _Builder], ...] = (
    ("cohort", "The cohort", table_one.blocks),
    ("participants", "Flow of participants", participants.blocks),
    ("follow-up", "Change over visits", change.blocks),
    ("comparisons", "Comparisons", planned.comparisons),
    ("roc", "ROC analyses", planned.roc_analyses),
    ("spirometry", "Spirometry", measures.spirometry),
    ("classes", "Classes", classes.blocks),
    ("emphysema", "Emphysema index", measures.emphysema_index),
    ("washout", "Washout", measures.washout),
    ("body-box", "Body box", measures.body_box),
    ("gas-transfer", "Gas transfer", measures.gas_transfer),
    ("bronchodilator", "Bronchodilator response", bronchodilator.blocks),
    ("challenges", "Challenges", challenges.challenges),
    ("time-courses", "Time courses", challenges.time_courses),
    ("airway", "Airway response", airway.blocks),
    ("centres", "Centres", centres.blocks),
)


@dataclass(frozen=True)
class Report:
    sections: list[Section]
    alerts: list[Text]
    """What the data manager should know of it: mistakes in the plan, and outlying centres."""


def make_report(
    results: Results, run: Run, plan: dict[str, Any], labels: Labels, blind: Sequence[str]
) -> Report:
    context = Context(results, run, TypeAdapter(ReportSettings).validate_python(plan), labels)
    sections = [
        _section(context, *entry)
        for entry in (
            *(_OF_RESULTS if context.has_results else ()),
            ("review", "Over-reading", review.blocks),
            ("flow", "From files to subjects", flow.blocks),
            ("methods", "Methods", methods.blocks),
        )
    ]
    first = _section(context, "summary", "Summary", partial(summary.blocks, blind=blind))
    kept = [first, *(section for section in sections if section.blocks)]
    return Report(_finished(context.words, kept), [*context.problems, *context.alerts])


def _finished(words: Words, sections: list[Section]) -> list[Section]:
    """With the figures and tables numbered."""
    figures, tables = count(1), count(1)

    def labelled(block: Block) -> Block:
        if isinstance(block, Figure):
            return replace(block, label=f"Figure {next(figures)}")
        if isinstance(block, Grid) and block.rows:
            label = f"Table {next(tables)}" if block.numbered else ""
            data = block.data and words.for_workbook(block.data)
            return replace(block.without_empty_columns(), label=label, data=data)
        return block

    return [replace(x, blocks=list(map(labelled, x.blocks))) for x in sections]


def _section(context: Context, anchor: str, title: str, build: _Builder) -> Section:
    try:
        return Section(anchor, title, build(context))
    except UsageError as error:
        cause = str(error)
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        # One section's bug must not cost the morning's findings.
        cause = f"{describe_bug(error)}. Please report it."
    problem = Text(f"The section '{title}' could not be made. {cause}", "problem")
    context.problems.append(problem)
    return Section(anchor, title, [problem])
