"""How well over-readers agree, where two of them have judged the same recording."""

import math
import warnings
from collections import defaultdict

import numpy as np

from pipelines.analysis.tables import Row, Table
from pipelines.common.ordering import natural
from pipelines.common.wording import counted
from pipelines.report.blocks import Block, Grid, Text
from pipelines.report.context import Context
from pipelines.report.review.queue import METHODS
from pipelines.report.wording import interval, share

_TITLE = "Agreement between readers"
_COLUMNS = (
    *("reader_a", "reader_b", "judged", "n", "both_keep", "both_leave_out"),
    *("only_a_keeps", "only_b_keeps", "kappa", "low", "high"),
)
_JUDGED = {
    ("spirometry", "fev1_l"): "FEV1 of a blow",
    ("spirometry", "fvc_l"): "FVC of a blow",
    **{(x.name, "whole"): x.noun.capitalize() for x in METHODS if x.breaths},
    **{(x.name, "breath"): x.breath_noun.capitalize() for x in METHODS if x.breaths},
}
# An adjudicator has seen both verdicts, so is no second reader of the recording's other parts.
_INDEPENDENT = """
    from double_reads as own where not exists (
        from double_reads as other where other.signal_id = own.signal_id and outcome = 'settled'
        and lower(own.second_reviewer) not in (lower(first_reviewer), lower(second_reviewer)))
"""
_NOTE = (
    "The two verdicts count as they stood when the second was made, whatever was settled later. "
    "Cohen's kappa is 1 for full agreement and 0 for what chance would give. There is none if a "
    "reader gave only one verdict throughout. Its interval is rough for small numbers."
)


def blocks(context: Context) -> list[Block]:
    if "double_reads" not in context.results.tables or not (rows := _pairs(context)):
        return []
    ((read, differed, unsettled),) = context.rows(
        "select count(*), count_if(differed), count_if(unsettled) from (select "
        "bool_or(first_included <> second_included) as differed, bool_or(outcome = 'disagreed') "
        "as unsettled from double_reads group by signal_id)"
    )
    summary = (
        f"Two readers have judged {counted(read, 'recording')}, and disagreed on {differed:,}. "
        f"Of those, {unsettled:,} still {'waits' if unsettled == 1 else 'wait'} for adjudication."
    )
    cells = [
        [
            f"{row['reader_a']} and {row['reader_b']}",
            row["judged"],
            f"{row['n']:,}",
            *(f"{row[x]:,}" for x in ("both_keep", "both_leave_out")),
            share(row["both_keep"] + row["both_leave_out"], row["n"]),
            interval(row["kappa"], row["low"], row["high"], 2),
        ]
        for row in rows
    ]
    header = ("Readers", "Judged", "n", "Both keep", "Both leave out", "Agree", "Kappa (95% CI)")
    data = Table(_TITLE, _COLUMNS, rows)
    return [Text(summary), Grid(_TITLE, header, cells, _NOTE, data, text_columns=2)]


def _pairs(context: Context) -> list[Row]:
    """Kappa compares two people, so each pair has rows of its own, whoever read first."""
    methods = " union all ".join(
        f"select file_id, recording, '{x.name}' as method from {x.recordings}" for x in METHODS
    )
    names: dict[str, str] = {}
    counts: defaultdict[tuple[str, str, str], np.ndarray] = defaultdict(
        lambda: np.zeros((2, 2), int)
    )
    for first, second, method, part, first_keeps, second_keeps, n in context.rows(
        "select first_reviewer, second_reviewer, method, "
        "if(breath is null, coalesce(field, 'whole'), 'breath'), first_included, second_included, "
        f"count(distinct (signal_id, breath)) from ({_INDEPENDENT}) join ({methods}) "
        "using (file_id, recording) group by all order by all"
    ):
        readers = [
            names.setdefault(" ".join(name.casefold().split()), name) for name in (first, second)
        ]
        verdicts = dict(zip(readers, (first_keeps, second_keeps), strict=True))
        a, b = sorted(readers, key=natural)
        counts[a, b, _JUDGED[method, part]][int(verdicts[a]), int(verdicts[b])] += n
    order = list(_JUDGED.values())
    keys = sorted(counts, key=lambda x: (natural(x[0]), natural(x[1]), order.index(x[2])))
    return [_row(key, counts[key]) for key in keys]


def _row(key: tuple[str, str, str], table: np.ndarray) -> Row:
    (neither, only_b), (only_a, both) = table.tolist()
    values = (*key, int(table.sum()), both, neither, only_a, only_b, *kappa(table))
    return dict(zip(_COLUMNS, values, strict=True))


def kappa(table: np.ndarray) -> tuple[float | None, float | None, float | None]:
    """Cohen's kappa of a table of counts, and its 95% interval (Fleiss, Cohen and Everitt 1969)."""
    # It is then 0 or undefined, however well the two agree.
    if not (table.sum(axis=0).all() and table.sum(axis=1).all()):
        return None, None, None
    from statsmodels.stats.inter_rater import cohens_kappa

    with warnings.catch_warnings(action="ignore"):
        found = cohens_kappa(table)
    # Without a disagreement, or without an agreement, the formula gives no spread.
    if not math.isfinite(found.std_kappa) or found.std_kappa < 1e-6:
        return float(found.kappa), None, None
    return float(found.kappa), max(float(found.kappa_low), -1.0), min(float(found.kappa_upp), 1.0)
