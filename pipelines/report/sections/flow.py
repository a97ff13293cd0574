"""The flow chart from files received to subjects analysed. Each loss has one reason."""

import re
import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pipelines.common.wording import counted
from pipelines.report import svg
from pipelines.report.blocks import Block, Figure
from pipelines.report.context import Context

# The table, what one row is, and when it is used.
_RECORDINGS = (
    ("blows", "blow", "fev1_acceptable and fvc_acceptable"),
    ("washout_tests", "washout", "included"),
    ("plethysmography_tests", "body-box recording", "included"),
    ("reported", "reported value", "included"),
)
# The name, the table, and the columns of which any one is a result.
_METHODS = (
    ("spirometry", "spirometry", ("fev1_l", "fvc_l")),
    ("washout", "washout", ("lci", "frc_l", "scond_per_l")),
    ("body box", "plethysmography", ("sreff_kpa_s", "frc_pleth_l", "swob_kpa_l2", "tlc_l")),
)
_STATES = (
    "kept",
    "no usable test in their files",
    "their files were rejected or ignored",
    "no file holds a test",
)
_BEST_STATE = """
    select min(state) as state from (
        select centre, subject, 0 as state from visits
        union all select centre, subject, 1 from reported
        union all select centre, subject, if(status = 'ok', 1, 2) from files
        union all select centre, subject, 3 from subjects
    ) where subject is not null group by centre, subject
"""
_MOST_REASONS = 8
_LINE = 17
Losses = dict[str, Counter[str]]


@dataclass(frozen=True)
class _Step:
    title: str
    details: list[str]
    losses: Losses
    """What leaves between this step and the next, by heading and reason."""


def blocks(context: Context) -> list[Block]:
    note = (
        "Where several rules apply, the first is counted. A blow is used if both FEV1 and FVC are "
        "acceptable; one that is not may still give either. An archive's members count as files."
    )
    steps = [*_files(context), *_subjects(context)]
    return [Figure("From files received to subjects analysed", _draw(steps), note)]


def _files(context: Context) -> list[_Step]:
    files: Losses = {"Files rejected": Counter(), "Files ignored": Counter(), "Files ok": Counter()}
    for status, code, n in context.rows("select status, code, count(*) from files group by all"):
        files[f"Files {status}"][(code or "").replace("_", " ")] += n
    read = files.pop("Files ok").total()
    measured, used, unused = [], [], {}
    for table, noun, is_used in _RECORDINGS:
        found = context.rows(
            f"select coalesce({is_used}, false), reason, count(*) from {table} group by all"
        )
        if found:
            measured.append(counted(sum(n for _, _, n in found), noun))
            used.append(counted(sum(n for kept, _, n in found if kept), noun))
            unused[f"{noun.capitalize()}s not used"] = _tally(
                (x, n) for kept, x, n in found if not kept
            )
    return [
        _Step(f"{counted(context.run.n_files, 'file')} received", [], files),
        _Step(f"{counted(read, 'file')} read", measured, unused),
        _Step("Measurements used", used, {}),
    ]


def _subjects(context: Context) -> list[_Step]:
    found = context.rows(f"select state, count(*) from ({_BEST_STATE}) group by state")
    states = Counter({_STATES[state]: n for state, n in found})
    known, kept = states.total(), states.pop("kept", 0)
    first = _Step(
        f"{counted(known, 'subject')} listed or named in a file",
        [],
        {"Subjects without a result": states},
    )
    if not context.has_results:
        return [first, _Step("0 subjects analysed", [], {})]
    cohort = context.cohort()
    losses: Losses = {"Subjects left out": Counter({"only a post stage": kept - cohort.n})}
    details = [f"first visit, {cohort.stage} stage"]
    for name, table, columns in _METHODS:
        cohort.load(columns)
        lacking = np.isnan([cohort.numbers(column) for column in columns]).all(axis=0)
        if context.has(table):
            details.append(f"{int((~lacking).sum()):,} with {name}")
            source = f"{table} where coalesce({', '.join(columns)}) is null"
            why = _reasons(context, source)
            keys = [cohort.keys[at] for at in np.flatnonzero(lacking).tolist()]
            losses[f"Analysed without {name}"] = _tally(
                (why.get(x, "no test at this visit"), 1) for x in keys
            )
    unscored = _reasons(context, "zscores where headline and z is null")
    losses["Analysed without some z-scores"] = _tally(
        (unscored[x], 1) for x in cohort.keys if x in unscored
    )
    return [
        first,
        _Step(
            f"{counted(kept, 'subject')} with results",
            [counted(context.run.n_visits, "visit")],
            losses,
        ),
        _Step(f"{counted(cohort.n, 'subject')} analysed", details, {}),
    ]


def _reasons(context: Context, source: str) -> dict[tuple[str, ...], str | None]:
    stage = context.cohort().stage
    found = context.rows(
        f"select centre, subject, visit, min(reason) from {source} "
        f"and stage = '{stage}' group by all"
    )
    return {row[:3]: row[3] for row in found}


def _tally(reasons: Iterable[tuple[str | None, int]]) -> Counter[str]:
    """By rule: without the measured values that make each message different."""
    wordings: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for reason, n in reasons:
        rule = re.split(r"[;:]", reason or "no reason given")[0]
        wordings[re.sub(r"(?<![\w.-])-?\d+(\.\d+)?", "…", rule)][rule] += n
    return Counter(
        {rule if len(seen) > 1 else min(seen): seen.total() for rule, seen in wordings.items()}
    )


def _lines(losses: Losses) -> list[tuple[str, str, bool]]:
    lines = []
    for heading, reasons in losses.items():
        if not reasons.total():
            continue
        lines.append(("", f"{heading}: {reasons.total():,}", True))
        ranked = sorted((+reasons).items(), key=lambda item: (-item[1], item[0]))
        if rest := ranked[_MOST_REASONS + 1 :] and ranked[_MOST_REASONS:]:
            ranked[_MOST_REASONS:] = [(f"{len(rest)} other reasons", sum(n for _, n in rest))]
        for reason, n in ranked:
            wrapped = textwrap.wrap(reason, 70) or [""]
            lines += [("" if at else f"{n:,}", x, False) for at, x in enumerate(wrapped)]
    return lines


def _draw(steps: list[_Step]) -> str:
    parts, top = [], 2.0
    for step in steps:
        height = 18 + _LINE * (1 + len(step.details))
        parts.append(_frame(40, top, 310, height, "#eef4f9", svg.colour(0)))
        for at, words in enumerate((step.title, *step.details)):
            parts.append(svg.text(195, top + 22 + _LINE * at, words, bold=not at))
        top += height
        if step is steps[-1]:
            break
        lines = _lines(step.losses)
        side = 14 + _LINE * len(lines)
        gap = max(side - 12, 30)
        parts.append(_arrow(f"M195,{top}v{gap - 6}", f"M195,{top + gap}l-4,-8h8z"))
        if lines:
            middle = top + gap / 2 - 2
            parts.append(_arrow(f"M195,{middle}H404", f"M410,{middle}l-8,-4v8z"))
            parts.append(_frame(410, middle - side / 2, 510, side, "#fff", svg.GREY))
            for at, (n, words, bold) in enumerate(lines):
                down = middle - side / 2 + 20 + _LINE * at
                parts.append(svg.text(468, down, n, "end"))
                parts.append(svg.text(422 if bold else 478, down, words, "start", bold=bold))
        top += gap
    return svg.canvas("".join(parts), top + 4)


def _frame(x: float, y: float, width: float, height: float, fill: str, stroke: str) -> str:
    paint = f'fill="{fill}" stroke="{stroke}"'
    return f'<rect x="{x}" y="{y}" width="{width}" height="{height}" rx="3" {paint}/>'


def _arrow(shaft: str, head: str) -> str:
    return f'<path d="{shaft}" stroke="{svg.INK}"/><path d="{head}"/>'
