"""Descriptives, comparisons of groups, pre against post, and correlations."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from pft_core import stats
from pft_core.common import Floats
from pipelines.analysis.cohort import Cohort, Groups, Mask
from pipelines.analysis.tables import Analysis, Row, Table, add_reason, attempt, renamed
from pipelines.common.errors import UsageError

# fmt: off
HEADLINES = (
    "fev1_l", "fev1_z", "fvc_l", "fvc_z", "fev1_fvc", "fev1_fvc_z", "fef25_75_l_s", "esi",
    "esi_five_point", "frc_l", "lci", "scond_per_l", "sacin_per_l", "sreff_kpa_s",
    "sgeff_per_kpa_s", "swob_kpa_l2", "frc_pleth_l",
)
_SUMMARY = ("measure", "group", "n", "missing", "mean", "sd", "median", "q1", "q3", "min", "max")
_OVERALL = (
    "measure", "n", "missing", "groups", "anova_f", "anova_p", "welch_f", "welch_p", "kruskal_h",
    "kruskal_p", "reason",
)
_PAIRS = (
    "measure", "group_a", "group_b", "n_a", "n_b", "difference", "low", "high", "welch_t",
    "welch_df", "welch_p", "welch_p_holm", "rank_u", "rank_p", "rank_p_holm", "reason",
)
_PAIRED = (
    "measure", "group", "n", "missing", "mean_pre", "mean_post", "change", "low", "high", "t", "p",
    "median_change", "rank_v", "rank_p", "reason",
)
_CORRELATIONS = (
    "x", "y", "group", "n", "missing", "pearson_r", "pearson_low", "pearson_high", "pearson_p",
    "spearman_r", "spearman_low", "spearman_high", "spearman_p", "reason",
)
# fmt: on
_MOST_COMPARED = 50
MISSING = "(missing)"


def describe(cohort: Cohort, measures: Sequence[str] = (), by: str | None = None) -> Analysis:
    """Numbers are summarised. For text and flags, each level is counted."""
    measures = measures or cohort.with_data(("age", "height_cm", *HEADLINES))
    numeric = [name for name in measures if cohort.is_numeric(name)]
    cohort.load(numeric)
    strata = strata_of(cohort, by)
    summary = [
        {"measure": name, "group": group} | summarise(cohort.numbers(name)[members])
        for name in numeric
        for group, members in strata.items()
    ]
    counts = [
        {"measure": name, "group": group} | row
        for name in measures
        if name not in numeric
        for group, members in strata.items()
        for row in _count_levels(cohort.groups(name), members)
    ]
    counted = ("measure", "group", "level", "n", "fraction", "missing")
    tables = {
        "summary": Table("Descriptives", _SUMMARY, summary),
        "counts": Table("Counts", counted, counts),
    }
    if counts and not summary:
        tables = dict(reversed(tables.items()))
    return Analysis(tables, [cohort.note])


def compare(cohort: Cohort, measures: Sequence[str], by: str) -> Analysis:
    groups = cohort.groups(by)
    if not 2 <= len(groups.names) <= _MOST_COMPARED:
        raise UsageError(
            f"A comparison needs 2 to {_MOST_COMPARED} groups, and '{by}' has "
            f"{len(groups.names)} among these people."
        )
    measures = measures or cohort.with_data(HEADLINES)
    cohort.load(measures)
    overall, pairs, empty = [], [], []
    for name in measures:
        split = groups.split(cohort.numbers(name))
        samples = {group: values for group, values in split.items() if len(values)}
        empty += [f"{name} in {group}" for group in split if group not in samples]
        n = sum(map(len, samples.values()))
        row: Row = {"measure": name, "n": n, "missing": cohort.n - n, "groups": len(samples)}
        overall.append(add_overall_tests(row, list(samples.values())))
        pairs += _pairwise(name, samples)
    notes = [
        cohort.note,
        "A difference is group a minus group b, with its unadjusted 95% interval. Holm's "
        "adjustment covers the pairs of one measure.",
    ]
    if empty:
        notes.append(f"Groups without a value were left out: {', '.join(empty)}.")
    tables = {
        "overall": Table(f"Differences by {by}", _OVERALL, overall),
        "pairs": Table("Pairs of groups: Welch and Mann-Whitney", _PAIRS, pairs),
        "summary": describe(cohort, [x for x in measures if cohort.is_numeric(x)], by).table(
            "summary"
        ),
    }
    return Analysis(tables, notes)


def paired(cohort: Cohort, measures: Sequence[str] = (), by: str | None = None) -> Analysis:
    """Post against pre at the same visit."""
    names = measures or HEADLINES
    aliases = [f"value_{at}" for at in range(len(names))]
    selected = ", ".join(
        f"{cohort.numeric_sql(name)} as {alias}" for name, alias in zip(names, aliases, strict=True)
    )
    before, after = (
        cohort.joined(f"select centre, subject, visit, {selected} from visits where {x}", aliases)
        for x in ("stage = 'pre'", "stage = 'post'")
    )
    rows = []
    for name, pre, post in zip(names, before, after, strict=True):
        both = ~np.isnan(post - pre)
        if not (measures or both.any()):
            continue
        for group, members in strata_of(cohort, by).items():
            a, b = pre[members & both], post[members & both]
            row: Row = {"measure": name, "group": group, "n": len(a)}
            row["missing"] = int(members.sum()) - len(a)
            if len(a):
                row |= {"mean_pre": a.mean(), "mean_post": b.mean(), "change": (b - a).mean()}
                row["median_change"] = np.median(b - a)
            test = attempt(row, stats.paired_t, a, b)
            row |= renamed(test, low="low", high="high", t="statistic", p="p")
            row |= renamed(attempt(row, stats.signed_rank, a, b), rank_v="statistic", rank_p="p")
            rows.append(row)
    table = Table("Post minus pre: paired t and signed-rank tests", _PAIRED, rows)
    return Analysis({"paired": table}, [cohort.note])


def correlate(cohort: Cohort, measures: Sequence[str], by: str | None = None) -> Analysis:
    if len(set(measures)) < 2:
        raise UsageError("A correlation needs two measures or more.")
    cohort.load(measures)
    rows = []
    for first, second in combinations(dict.fromkeys(measures), 2):
        x, y = cohort.numbers(first), cohort.numbers(second)
        for group, members in strata_of(cohort, by).items():
            both = members & ~np.isnan(x + y)
            row: Row = {"x": first, "y": second, "group": group, "n": int(both.sum())}
            row["missing"] = int(members.sum()) - row["n"]
            for method in (stats.pearson, stats.spearman):
                columns = {f"{method.__name__}_{part}": part for part in ("r", "low", "high", "p")}
                row |= renamed(attempt(row, method, x[both], y[both]), **columns)
            if np.isnan(row.get("spearman_low", 0)):
                add_reason(row, "ranks in perfect order give no interval")
            rows.append(row)
    notes = [cohort.note, "Each pair uses everyone who has both. P-values are not adjusted."]
    return Analysis({"correlations": Table("Correlations", _CORRELATIONS, rows)}, notes)


def strata_of(cohort: Cohort, by: str | None) -> dict[str, Mask]:
    """The groups, followed by the people who have none."""
    groups = cohort.groups(by)
    ungrouped = groups.codes < 0
    return groups.members() | ({MISSING: ungrouped} if ungrouped.any() else {})


def summarise(values: Floats) -> Row:
    known = values[~np.isnan(values)]
    row: Row = {"n": len(known), "missing": len(values) - len(known)}
    if len(known):
        quantiles = np.quantile(known, (0, 0.25, 0.5, 0.75, 1))
        row |= dict(zip(("min", "q1", "median", "q3", "max"), quantiles, strict=True))
        row |= {"mean": known.mean(), "sd": known.std(ddof=1) if len(known) > 1 else None}
    return row


def add_overall_tests(row: Row, samples: Sequence[Floats]) -> Row:
    row |= renamed(attempt(row, stats.anova, samples), anova_f="statistic", anova_p="p")
    row |= renamed(attempt(row, stats.welch_anova, samples), welch_f="statistic", welch_p="p")
    ranked = attempt(row, stats.kruskal_wallis, samples)
    return row | renamed(ranked, kruskal_h="statistic", kruskal_p="p")


def add_holm(rows: list[Row], column: str) -> None:
    adjusted = stats.holm([row.get(column, np.nan) for row in rows])
    for row, p in zip(rows, adjusted.tolist(), strict=True):
        if column in row:
            row[f"{column}_holm"] = p


def _pairwise(measure: str, samples: dict[str, Floats]) -> list[Row]:
    rows = []
    for (first, a), (second, b) in combinations(samples.items(), 2):
        row: Row = {"measure": measure, "group_a": first, "group_b": second}
        row |= {"n_a": len(a), "n_b": len(b), "difference": a.mean() - b.mean()}
        test = attempt(row, stats.welch_t, a, b)
        row |= renamed(
            test, low="low", high="high", welch_t="statistic", welch_df="df", welch_p="p"
        )
        row |= renamed(attempt(row, stats.mann_whitney, a, b), rank_u="statistic", rank_p="p")
        rows.append(row)
    add_holm(rows, "welch_p")
    add_holm(rows, "rank_p")
    return rows


def _count_levels(levels: Groups, members: Mask) -> list[Row]:
    missing, *counts = np.bincount(levels.codes[members] + 1, minlength=len(levels.names) + 1)
    known = sum(counts)
    return [
        {"level": level, "n": n, "fraction": n / known if known else None, "missing": missing}
        for level, n in zip(levels.names, counts, strict=True)
    ] or [{"n": 0, "missing": missing}]
