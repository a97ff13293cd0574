"""Bronchodilator response by severity before the test and by diagnosis (Kraemer et al. 2021)."""

from dataclasses import dataclass

import numpy as np

from pft_core import stats
from pft_core.common import Floats
from pipelines.analysis.basics import MISSING, add_overall_tests, strata_of
from pipelines.analysis.cohort import Cohort, Mask
from pipelines.analysis.tables import Analysis, Row, Table, attempt, renamed
from pipelines.common.errors import UsageError
from pipelines.store.results import fetch, literal

# fmt: off
_ORDER = (
    "fev1_l", "fvc_l", "fef25_75_l_s", "sreff_kpa_s", "sgeff_per_kpa_s", "swob_kpa_l2",
    "frc_pleth_l",
)
_MEANS = ("pre", "post", "change", "change_pct", "change_z", "change_band")
_RULES = ("responder_2005", "responder_2022", "responder")
_RESPONSE = (
    "n", "pre", "post", "change", "low", "high", "p", "change_pct", "n_z", "change_z",
    "change_band", *_RULES, "reason",
)
_TESTS = (
    "measure", "across", "n", "groups", "anova_p", "welch_p", "kruskal_h", "kruskal_p", "reason",
)
# fmt: on


@dataclass(frozen=True)
class ResponseAnalysis(Analysis):
    values: dict[str, dict[str, Floats]]
    """By measure, the columns of `bronchodilator` for each person."""


def bronchodilator_response(cohort: Cohort, by: str | None = None) -> ResponseAnalysis:
    values = _read(cohort)
    groups = strata_of(cohort, by)
    by_band, by_group, by_both, tests = [], [], [], []
    for measure, columns in values.items():
        band = np.nan_to_num(columns["pre_band"], nan=-1)
        bands = {level: band == (-1 if level is None else level) for level in (*range(5), None)}
        for level, in_band in bands.items():
            by_band += _response({"measure": measure, "pre_band": level}, columns, in_band)
        for group, members in groups.items():
            key = {"measure": measure, "group": group}
            by_group += _response(key, columns, members)
            for level, in_band in bands.items():
                by_both += _response(key | {"pre_band": level}, columns, members & in_band)
        change_z = columns["change_z"]
        tests.append(_test(measure, "pre_band", change_z, [bands[level] for level in range(5)]))
        if by:
            named = [members for group, members in groups.items() if group != MISSING]
            tests.append(_test(measure, by, change_z, named))
    tables = {
        "bands": Table(
            "Response by band before the test", ("measure", "pre_band", *_RESPONSE), by_band
        ),
        "groups": Table("Response by group", ("measure", "group", *_RESPONSE), by_group),
        "cells": Table(
            "Response by group and band", ("measure", "group", "pre_band", *_RESPONSE), by_both
        ),
        "tests": Table("Whether the change in z differs", _TESTS, tests),
    }
    notes = [
        cohort.note,
        "Changes are means of post minus pre, and p is from a paired t test. Severity bands run "
        "from 0 (normal) to 4. Responders are a share of the people whom the rule can judge.",
        "People are banded by the value that the change starts from, so regression to the mean "
        "alone makes the worse bands seem to respond more.",
    ]
    return ResponseAnalysis(tables, notes, values)


def _read(cohort: Cohort) -> dict[str, dict[str, Floats]]:
    found = {
        name for (name,) in fetch(cohort.results, "select distinct measure from bronchodilator")[1]
    }
    names = (*_MEANS, *_RULES, "pre_band", "pre_z")
    values = {}
    for measure in (*(x for x in _ORDER if x in found), *sorted(found - set(_ORDER))):
        columns = cohort.joined(f"from bronchodilator where measure = {literal(measure)}", names)
        if not np.isnan(columns[0]).all():
            values[measure] = dict(zip(names, columns, strict=True))
    if not values:
        raise UsageError(f"Nobody has a measure both before and after a test. {cohort.note}")
    return values


def _response(key: Row, columns: dict[str, Floats], members: Mask) -> list[Row]:
    members = members & ~np.isnan(columns["change"])
    if not members.any():
        return []
    row = key | {
        "n": int(members.sum()),
        "n_z": int((~np.isnan(columns["change_z"][members])).sum()),
    }
    for name in (*_MEANS, *_RULES):
        known = columns[name][members & ~np.isnan(columns[name])]
        row[name] = known.mean() if len(known) else None
    test = attempt(row, stats.paired_t, columns["pre"][members], columns["post"][members])
    return [row | renamed(test, low="low", high="high", p="p")]


def _test(measure: str, across: str, change_z: Floats, strata: list[Mask]) -> Row:
    samples = [x for members in strata if len(x := change_z[members & ~np.isnan(change_z)])]
    row = {
        "measure": measure,
        "across": across,
        "n": sum(map(len, samples)),
        "groups": len(samples),
    }
    return add_overall_tests(row, samples)
