"""The flow chart from files received to subjects analysed. Each loss has one reason."""

import textwrap
from collections import Counter
from dataclasses import dataclass

import numpy as np

from pipelines.common.wording import counted
from pipelines.report import vegalite as vl
from pipelines.report.blocks import Block, Figure
from pipelines.report.context import Context
from pipelines.report.diagrams import LINE, SIDE_BOX, WIDTH, Diagram
from pipelines.store.older_runs import up_to_date
from schemas.rules import RULES, rule_name

# The table, what one row is, and when it is used.
_RECORDINGS = (
    ("blows", "blow", "fev1_acceptable and coalesce(fvc_acceptable, true)"),
    ("washout_tests", "washout", "included"),
    ("plethysmography_tests", "body-box recording", "included"),
    ("reported", "reported value", "included"),
)
# The name, the tables of stages and recordings, and the columns of which any one is a result.
_METHODS = (
    ("spirometry", "spirometry", "blows", ("fev1_l", "fvc_l")),
    ("washout", "washout", "washout_tests", ("lci", "frc_l", "scond_per_l")),
    (
        "body box",
        "plethysmography",
        "plethysmography_tests",
        ("sreff_kpa_s", "frc_pleth_l", "swob_kpa_l2", "tlc_l"),
    ),
)
# Findings on a reported value whose reason quotes the value, and so differs in every row.
_OF_A_VALUE = (
    "impossible_value",
    "doubtful_peak_flow",
    "fev1_above_fvc",
    "rv_above_tlc",
    "frc_pleth_above_tlc",
)
_STAGE = "centre, subject, visit, stage"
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
    return [Figure("From files received to subjects analysed", _draw(steps), note, _told(steps))]


def _files(context: Context) -> list[_Step]:
    files: Losses = {"Files rejected": Counter(), "Files ignored": Counter(), "Files ok": Counter()}
    for status, code, n in context.rows("select status, code, count(*) from files group by all"):
        files[f"Files {status}"][(code or "").replace("_", " ")] += n
    read = files.pop("Files ok").total()
    measured, used, unused = [], [], {}
    for table, noun, is_used in _RECORDINGS:
        found = context.rows(
            f"select coalesce({is_used}, false), why, count(*) from ({_with_why(context, table)}) "
            "group by all"
        )
        if found:
            measured.append(counted(sum(n for _, _, n in found), noun))
            used.append(counted(sum(n for kept, _, n in found if kept), noun))
            unused[f"{noun.capitalize()}s not used"] = Counter(
                {_named(table, why): n for kept, why, n in found if not kept}
            )
    return [
        _Step(f"{counted(context.run.n_files, 'file')} received", [], files),
        _Step(f"{counted(read, 'file')} read", measured, unused),
        _Step("Measurements used", used, {}),
    ]


def _with_why(context: Context, table: str) -> str:
    """A query for the table's rows with `why`: the first cause that would keep each from use."""
    if table in RULES:
        return (
            "select *, if(override = 'reject', 'rejected_by_the_over-reader', "
            f"string_split(auto_rules, ' ')[1]) as why from {up_to_date(context.results, table)}"
        )
    return (
        f"select *, coalesce(fault, reason) as why from {table} left join (select file_id, line, "
        f"replace(min(code), '_', ' ') as fault from findings where code in {_OF_A_VALUE} "
        "group by all) using (file_id, line)"
    )


def _stages_with_why(context: Context, table: str, recordings: str) -> str:
    """A query for a method's stages with `why`: what they would lack a result for."""
    return (
        f"select {_STAGE}, coalesce(of_recording, if(source = 'reported', "
        f"'no_usable_reported_value', 'too_few_usable_measurements')) as why from {table} "
        f"left join (select {_STAGE}, min(why) as of_recording "
        f"from ({_with_why(context, recordings)}) group by all) using ({_STAGE})"
    )


def _named(table: str, why: str | None) -> str:
    if why is None:
        return "no reason given"
    return rule_name(table, why) if table in RULES else why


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
    for name, table, recordings, columns in _METHODS:
        cohort.load(columns)
        lacking = np.isnan([cohort.numbers(column) for column in columns]).all(axis=0)
        if context.has(table):
            details.append(f"{int((~lacking).sum()):,} with {name}")
            why = _reasons(context, _stages_with_why(context, table, recordings))
            keys = [cohort.keys[at] for at in np.flatnonzero(lacking).tolist()]
            losses[f"Analysed without {name}"] = Counter(
                _named(recordings, why[x]) if x in why else "no test at this visit" for x in keys
            )
    unscored = _reasons(
        context,
        "select *, if(value is null, 'the value was left out', reason) as why from zscores "
        "where headline and z is null",
    )
    worded = {why: context.words.prose(_named("zscores", why)) for why in set(unscored.values())}
    losses["Analysed without some z-scores"] = Counter(
        worded[unscored[x]] for x in cohort.keys if x in unscored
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
        f"select centre, subject, visit, min(why) from ({source}) "
        f"where stage = '{stage}' group by all"
    )
    return {row[:3]: row[3] for row in found}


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


def _told(steps: list[_Step]) -> str:
    return " ".join(
        " ".join((step.title, *step.details, *(f"{n} {x}" for n, x, _ in _lines(step.losses))))
        for step in steps
    )


def _draw(steps: list[_Step]) -> vl.Spec:
    diagram, top = Diagram(), 0.0
    for step in steps:
        top = diagram.step(155, top, 310, (step.title, *step.details))
        if step is steps[-1]:
            break
        lines = _lines(step.losses)
        side = 14 + LINE * len(lines)
        gap = max(side - 12, 30)
        diagram.down(155, top, top + gap)
        if lines:
            middle = top + gap / 2 - 2
            first = middle - side / 2
            diagram.right(155, 370, middle)
            diagram.box(370, WIDTH, first, first + side, SIDE_BOX)
            for at, (n, text, bold) in enumerate(lines):
                diagram.write(428, first + 16 + LINE * at, n, "right", bold)
                diagram.write(382 if bold else 438, first + 16 + LINE * at, text, "left", bold)
        top += gap
    return diagram.chart(top)
