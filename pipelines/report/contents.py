"""The sections of the cohort report, in order. One without data is left out."""

from collections.abc import Callable
from dataclasses import replace
from itertools import count
from typing import Any

from pydantic import TypeAdapter

from pipelines.common.errors import UsageError, describe_bug
from pipelines.report.blocks import Block, Figure, Grid, Section, Text
from pipelines.report.context import Context
from pipelines.report.run import Run
from pipelines.report.sections import (
    airway,
    attention,
    bronchodilator,
    centres,
    challenges,
    change,
    classes,
    flow,
    measures,
    methods,
    planned,
    review,
    table_one,
)
from pipelines.settings.report import ReportSettings
from pipelines.store.results import Results

_Builder = Callable[[Context], list[Block]]
_OF_RESULTS: tuple[tuple[str, str, _Builder], ...] = (
    ("cohort", "The cohort", table_one.blocks),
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
    ("follow-up", "Change over visits", change.blocks),
    ("comparisons", "Comparisons", planned.comparisons),
    ("roc", "ROC analyses", planned.roc_analyses),
    ("centres", "Centres", centres.blocks),
)


def all_sections(results: Results, run: Run, plan: dict[str, Any]) -> list[Section]:
    context = Context(results, run, TypeAdapter(ReportSettings).validate_python(plan))
    sections = [
        _section(context, *entry)
        for entry in (
            ("review", "Over-reading", review.blocks),
            ("flow", "From files to subjects", flow.blocks),
            *(_OF_RESULTS if context.has_results else ()),
            ("methods", "Methods", methods.blocks),
        )
    ]
    # It stands first but is made last, since the others tell it what they found.
    first = _section(context, "attention", "Needs attention", attention.blocks)
    return _numbered([first, *(section for section in sections if section.blocks)])


def _numbered(sections: list[Section]) -> list[Section]:
    figures, tables = count(1), count(1)

    def labelled(block: Block) -> Block:
        if isinstance(block, Figure):
            return replace(block, label=f"Figure {next(figures)}")
        if isinstance(block, Grid) and block.rows:
            label = f"Table {next(tables)}" if block.numbered else ""
            return replace(block.without_empty_columns(), label=label)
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
