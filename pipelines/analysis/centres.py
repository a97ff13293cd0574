"""Centre monitoring: quality, exclusions, offsets in z and drift.

A centre is marked when its difference is both beyond chance and large enough to matter. Every
test counts people, never recordings, since one person's recordings fail together.
"""

from collections.abc import Sequence

import numpy as np

from pft_core import stats
from pft_core.common import Floats
from pipelines.analysis.ageing import indicators
from pipelines.analysis.basics import add_holm
from pipelines.analysis.cohort import Cohort, Groups
from pipelines.analysis.tables import Analysis, Row, Table, add_reason, attempt, renamed
from pipelines.common.ordering import natural
from pipelines.store.older_runs import up_to_date
from pipelines.store.results import fetch

SIGNIFICANCE = 0.05
MATERIAL_Z = 0.5
MATERIAL_RATE = 0.1
FEWEST_PEOPLE = 5
FEWEST_FOR_DRIFT = 10
SHORTEST_DRIFT_DAYS = 90
GRADES = "ABCDEUF"
DAYS = "visit_date - date '1970-01-01'"
# fmt: off
Z_SCORES = (
    "fev1_z", "fvc_z", "fev1_fvc_z", "frc_z", "lci_z", "scond_z", "sacin_z", "sreff_z",
    "frc_pleth_z",
)
# For each rate: the table, and what makes one of its rows a failure. Relaxed VCs, panting and
# shutter breaths are left out by design, and do not count against a centre.
_FAILURES = {
    "grade below C": ("spirometry", "greatest(fev1_grade, fvc_grade) > 'C'"),
    "blows not acceptable": ("blows", "if(relaxed and override is distinct from 'reject', null, "
                                      "not (fev1_acceptable and coalesce(fvc_acceptable, true)))"),
    "washouts excluded": ("washout_tests", "not included"),
    "loops excluded": ("plethysmography_breaths",
                       "if(list_has_any(string_split(auto_rules, ' '), "
                       "['shutter_phase', 'after_the_shutter', 'panting']) and not included "
                       "and override is distinct from 'reject', null, not included)"),
    "files rejected": ("files", "if(status = 'ignored', null, status = 'rejected')"),
}
_VERDICT = ("low", "high", "p_holm", "outlying", "reason")
_OFFSETS = ("measure", "centre", "n", "mean", "offset", *_VERDICT)
_QUALITY = ("measure", "centre", "failed", "total", "rate", "n", "offset", *_VERDICT)
_DRIFT = ("measure", "centre", "n", "years", "z_per_year", *_VERDICT)
# fmt: on


def monitor_centres(
    cohort: Cohort, measures: Sequence[str] = (), by: str | None = None
) -> Analysis:
    """`by` names the case mix, such as diagnosis, that offsets and drift are adjusted for."""
    measures = measures or cohort.with_data(Z_SCORES)
    centres, mix = cohort.groups("centre"), cohort.groups(by)
    days = cohort.numbers(DAYS)
    offsets: list[Row] = []
    drift: list[Row] = []
    for name in measures:
        z = cohort.numbers(name)
        offsets += [{"measure": name} | row for row in _offsets(z, centres, mix)]
        drift += [{"measure": name} | row for row in _drift(z, days, centres, mix)]
    quality = failure_rates(cohort)
    _mark(offsets, [abs(row.get("offset", 0)) >= MATERIAL_Z for row in offsets])
    _mark(drift, [abs(row.get("z_per_year", 0)) * row["years"] >= MATERIAL_Z for row in drift])
    tables = {
        "offsets": Table("Offsets in z from the median centre", _OFFSETS, offsets),
        "quality": Table("Failures and exclusions", _QUALITY, quality),
        "grades": Table(
            "Spirometry grades of all stages", ("measure", "centre", *GRADES), _grades(cohort)
        ),
        "drift": Table("Drift of z with the date of the visit", _DRIFT, drift),
    }
    notes = [
        f"{cohort.note} Offsets and drift are "
        + (f"adjusted for {by}." if by else "not adjusted for case mix.")
        + " A centre may differ through its patients, not its measurements.",
        f"Outlying means Holm's p below {SIGNIFICANCE} within the table, and at least {MATERIAL_Z} "
        f"z of offset or of total drift, or a failure rate {MATERIAL_RATE * 100:.0f} points above "
        "the median centre's. Grades and failures cover "
        + ("every matching row of visits" if cohort.where else "the whole study")
        + "; their tests use each person's own rate.",
    ]
    return Analysis(tables, notes)


def _offsets(values: Floats, centres: Groups, mix: Groups) -> list[Row]:
    """Against the median centre, which one deviant centre cannot drag along as it does a mean."""
    rows: dict[int, Row] = {}
    for code, (name, own) in enumerate(centres.split(values).items()):
        if len(own):
            rows[code] = {"centre": name, "n": len(own), "mean": own.mean()}
    judged = [code for code, row in rows.items() if row["n"] >= FEWEST_PEOPLE]
    known = ~np.isnan(values) & np.isin(centres.codes, judged)
    shared: Row = {}
    fit = None
    if len(judged) < 2:
        shared["reason"] = f"fewer than two centres have {FEWEST_PEOPLE} people"
    else:
        design = [indicators(centres.codes[known])[1], indicators(mix.codes[known])[1][:, 1:]]
        fit = attempt(shared, stats.least_squares, np.column_stack(design), values[known])
    for code, row in rows.items():
        row |= shared if code in judged else {"reason": f"fewer than {FEWEST_PEOPLE} people"}
    if fit:
        order = np.argsort(fit.coefficients[: len(judged)], kind="stable")
        median = np.zeros(len(fit.coefficients))
        np.add.at(median, order[[(len(judged) - 1) // 2, len(judged) // 2]], 0.5)
        for at, code in enumerate(judged):
            weights = (np.arange(len(median)) == at) - median
            if weights.any():
                contrast = fit.contrast(weights)
                rows[code] |= renamed(contrast, offset="estimate", low="low", high="high", p="p")
            else:
                rows[code] |= {"offset": 0.0, "outlying": False, "reason": "the median centre"}
    elif len(judged) > 1 and all(np.ptp(values[known & (centres.codes == x)]) == 0 for x in judged):
        # As when one centre fails every test and the others none: plain, though there is no p.
        middle = np.median([rows[code]["mean"] for code in judged])
        for code in judged:
            rows[code] |= {"offset": rows[code]["mean"] - middle, "uniform": True}
    return list(rows.values())


def _drift(values: Floats, days: Floats, centres: Groups, mix: Groups) -> list[Row]:
    rows = []
    for name, members in centres.members().items():
        known = members & ~np.isnan(values + days)
        if not known.any():
            continue
        years = (days[known] - days[known].mean()) / 365.25
        row: Row = {"centre": name, "n": len(years), "years": float(np.ptp(years))}
        rows.append(row)
        if len(years) < FEWEST_FOR_DRIFT or np.ptp(days[known]) < SHORTEST_DRIFT_DAYS:
            add_reason(row, f"it needs {FEWEST_FOR_DRIFT} people over {SHORTEST_DRIFT_DAYS} days")
            continue
        design = np.column_stack([years, indicators(mix.codes[known])[1]])
        if fit := attempt(row, stats.least_squares, design, values[known]):
            row |= renamed(fit.term(0), z_per_year="estimate", low="low", high="high", p="p")
    return rows


def failure_rates(cohort: Cohort) -> list[Row]:
    """A row for each centre and kind of failure."""
    rows = []
    for measure, (table, failure) in _FAILURES.items():
        _, people = fetch(
            cohort.results,
            f"select centre, subject is not null, count_if({failure})::int, count({failure}) as n "
            f"from {_matching(cohort, table)} where centre is not null "
            "group by centre, subject having n > 0 "
            "order by centre, subject",
        )
        if not people:
            continue
        names = sorted({person[0] for person in people}, key=natural)
        code_of = {name: code for code, name in enumerate(names)}
        centres = Groups(names, np.array([code_of[person[0]] for person in people]))
        named, failed, total = np.array([person[1:] for person in people], dtype=float).T
        no_mix = Groups(["all"], np.zeros_like(centres.codes))
        offsets = _offsets(np.where(named == 1, failed / total, np.nan), centres, no_mix)
        tested = {row["centre"]: row for row in offsets}
        for name, members in centres.members().items():
            row: Row = {"measure": measure, "centre": name} | tested.get(name, {"n": 0})
            row |= {"failed": int(failed[members].sum()), "total": int(total[members].sum())}
            rows.append(row | {"rate": row["failed"] / row["total"]})
    _mark(rows, [row.get("offset", 0) >= MATERIAL_RATE for row in rows])
    return rows


def _grades(cohort: Cohort) -> list[Row]:
    rows = []
    for column in ("fev1_grade", "fvc_grade"):
        counts = ", ".join(f"count_if({column} = '{grade}')::int" for grade in GRADES)
        _, found = fetch(
            cohort.results,
            f"select centre, {counts} from {_matching(cohort, 'spirometry')} "
            f"where {column} is not null group by centre",
        )
        rows += [
            {"measure": column} | dict(zip(("centre", *GRADES), row, strict=True))
            for row in sorted(found, key=lambda row: natural(row[0]))
        ]
    return rows


def _matching(cohort: Cohort, table: str) -> str:
    """The table's rows of matching stages. A file may be known only by its visit or subject."""
    if table == "spirometry" and "challenge" in cohort.results.tables:
        # A step of a challenge has a blow or two by design, which a grade would count against it.
        table = (
            "(from spirometry where stage = 'pre' or (centre, subject, visit) not in "
            "(select (centre, subject, visit) from challenge))"
        )
    else:
        table = up_to_date(cohort.results, table)
    if not cohort.where:
        return table
    return (
        f"(from {table} as own semi join (from visits where {cohort.matching}) as picked on "
        "own.centre = picked.centre and own.subject = picked.subject and coalesce(own.visit = "
        "picked.visit, true) and coalesce(own.stage = picked.stage, true))"
    )


def _mark(rows: list[Row], material: list[bool]) -> None:
    add_holm(rows, "p")
    for row, matters in zip(rows, material, strict=True):
        if "p_holm" in row:
            row["outlying"] = bool(matters and row["p_holm"] < SIGNIFICANCE)
        elif row.get("uniform"):
            row |= {"outlying": bool(matters), "reason": "no variation within the centres"}
