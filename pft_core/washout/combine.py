"""The washouts of one visit and stage, judged and pooled."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pft_core.findings import Finding, Missing, unmatched_overrides
from pft_core.washout.exclusions import Selection, frc_not_repeated, select
from pft_core.washout.heterogeneity import Points, heterogeneity, outliers
from pft_core.washout.options import WashoutOptions
from pft_core.washout.results import (
    BreathVerdict,
    Heterogeneity,
    Washout,
    WashoutVerdict,
    WashoutVisit,
)

RECOMMENDED_TESTS = 3
AVERAGED = (
    *("frc_l", "lci", "lci_5", "lci_mean_expired", "lci_adjusted"),
    *("m1_m0", "m2_m0", "vt_l", "frc_used_l"),
)
VARIATION = {"frc_cv": "frc_l", "lci_cv": "lci"}


def combine_washouts(
    tests: Sequence[Washout],
    options: WashoutOptions | None = None,
    *,
    test_overrides: Mapping[int, bool] | None = None,
    breath_overrides: Mapping[tuple[int, int], bool] | None = None,
) -> WashoutVisit:
    """Judge the tests of one visit and stage, and pool those that pass.

    An override is True to accept and False to reject. Its key is a position in `tests`, from 0,
    or that position and a `Breath.number`, from 1. Later rules see overridden verdicts.
    """
    options = options or WashoutOptions()
    test_overrides, breath_overrides = test_overrides or {}, breath_overrides or {}
    if any(test.protocol != options.protocol for test in tests):
        raise ValueError(f"every test must be measured by the {options.protocol} protocol")

    counts = [len(test.breaths) for test in tests]
    unmatched = unmatched_overrides(counts, breath_overrides, test_overrides)

    points = Points.of(tests)
    automatic = final = select(tests, points, options, {}, {})
    if test_overrides or breath_overrides:
        final = select(tests, points, options, test_overrides, breath_overrides)
    usable = [test for test, kept in zip(tests, final.test_included, strict=True) if kept]
    why_none = _why_no_values(usable, final, options)
    slopes = heterogeneity(points, final.pooled, options, why_none)
    used = final.pooled & (
        (points.in_scond_range(options) & (slopes.scond_per_l is not None))
        | (points.first & (slopes.sacin_per_l is not None))
    )

    verdicts = []
    for index, test in enumerate(tests):
        own = points.test == index
        breaths = tuple(
            BreathVerdict(
                number=breath.number,
                auto_included=bool(automatic.eligible[at] and not automatic.outlier[at]),
                auto_reason=automatic.breath_reasons[at],
                override=breath_overrides.get((index, breath.number)),
                included=bool(final.eligible[at] and not final.outlier[at]),
                reason=final.breath_reasons[at],
                outlier=bool(final.outlier[at]),
                used=bool(used[at]),
                auto_rules=tuple(filter(None, [automatic.breath_rules[at]])),
            )
            for breath, at in zip(test.breaths, np.flatnonzero(own).tolist(), strict=True)
        )
        cut_short = _why_no_slopes(test, options)
        if len(usable) == 1 and final.test_included[index] and not (why_none or cut_short):
            own_slopes = slopes
        else:
            alone = own & final.eligible
            alone &= ~outliers(points, alone, options) | final.protected
            own_slopes = heterogeneity(points, alone, options, cut_short)
        faults = (*test.findings, *automatic.test_findings[index])
        verdicts.append(
            WashoutVerdict(
                auto_included=automatic.test_included[index],
                auto_reason=automatic.test_reasons[index],
                override=test_overrides.get(index),
                included=final.test_included[index],
                reason=final.test_reasons[index],
                heterogeneity=own_slopes,
                breaths=breaths,
                findings=final.test_findings[index],
                auto_rules=tuple(found.code for found in faults if found.excludes),
            )
        )

    values, missing = _averages(usable, why_none, options)
    n_lci_tests = sum(test.lci is not None for test in usable)
    basis = None
    if values["frc_used_l"] is None:
        missing += (Missing("frc_basis", why_none or "end point not reached"),)
    else:
        basis = "end_point" if n_lci_tests == len(usable) else "last_breath"
    tracers = {test.tracer for test in usable or tests}
    if not tracers:
        missing += (Missing("tracer", "no test"),)
    # A test that stopped early has revealed less of the lung, so like is compared with like.
    finished_l = [test.frc_l for test in usable if test.frc_l]
    stopped_l = [test.frc_used_l for test in usable if test.frc_used_l and not test.frc_l]
    unrepeated = frc_not_repeated(finished_l, options) or frc_not_repeated(stopped_l, options)
    return WashoutVisit(
        tracer="mixed" if len(tracers) > 1 else next(iter(tracers), None),
        protocol=options.protocol,
        n_tests=len(usable),
        n_lci_tests=n_lci_tests,
        frc_basis=basis,
        heterogeneity=slopes,
        tests=tuple(verdicts),
        findings=(
            *_visit_findings(usable, n_lci_tests, slopes, why_none),
            *filter(None, [unrepeated]),
            *unmatched,
        ),
        missing=missing,
        **values,
    )


def _why_no_values(
    usable: Sequence[Washout], selection: Selection, options: WashoutOptions
) -> str | None:
    if not usable:
        reasons = dict.fromkeys(filter(None, selection.test_reasons))
        return f"no usable test ({' / '.join(reasons)})" if reasons else "no usable test"
    if len(usable) < options.min_tests:
        return f"only {len(usable)} of the {options.min_tests} usable tests that the study asks for"
    return None


def _why_no_slopes(test: Washout, options: WashoutOptions) -> str | None:
    """A washout cut short covers only the steep early part of the Sn curve."""
    reached = max((breath.turnover or 0.0 for breath in test.breaths), default=0.0)
    if test.lci is None and reached < options.scond_turnover_to:
        return "end point not reached"
    return None


def _averages(
    usable: Sequence[Washout], why_none: str | None, options: WashoutOptions
) -> tuple[dict[str, float | None], tuple[Missing, ...]]:
    """Means and coefficients of variation over the tests that have each value."""
    values: dict[str, float | None] = dict.fromkeys([*AVERAGED, *VARIATION])
    if why_none:
        return values, tuple(Missing(name, why_none) for name in values)
    known = {
        name: [value for test in usable if (value := getattr(test, name)) is not None]
        for name in AVERAGED
    }
    missing: list[Missing] = []
    for name, found in known.items():
        if len(found) >= options.min_tests:
            values[name] = sum(found) / len(found)
        elif found:
            why = f"the study asks for {options.min_tests} tests, and {len(found)} went far enough"
            missing.append(Missing(name, why))
        else:
            missing.extend(gap for gap in usable[0].missing if gap.measure == name)
    for name, source in VARIATION.items():
        if len(known[source]) > 1 and values[source] is not None:
            values[name] = float(np.std(known[source], ddof=1) / np.mean(known[source]))
        else:
            missing.append(Missing(name, "variation needs two usable tests"))
    return values, tuple(missing)


def _visit_findings(
    usable: Sequence[Washout], n_lci_tests: int, slopes: Heterogeneity, why_none: str | None
) -> Iterator[Finding]:
    if why_none:
        yield Finding("no_usable_test", f"no washout results: {why_none}. Review or repeat tests.")
    elif len(usable) < RECOMMENDED_TESTS:
        yield Finding(
            "few_tests",
            f"results rest on {len(usable)} usable test{'s' * (len(usable) > 1)}. "
            f"Record {RECOMMENDED_TESTS}, so that a deviant one can be recognised.",
        )
    elif 0 < n_lci_tests < RECOMMENDED_TESTS:
        yield Finding(
            "few_tests",
            f"LCI and FRC rest on {n_lci_tests} of the {len(usable)} usable tests. "
            "Continue every washout to its end point.",
        )
    if len({test.tracer for test in usable}) > 1:
        yield Finding(
            "mixed_tracers",
            "N2 and SF6 tests are pooled, but their results differ. Reject the tests of one gas.",
        )
    for name, value in (("Scond", slopes.scond_per_l), ("Sacin", slopes.sacin_per_l)):
        if value is not None and value < 0:
            yield Finding(
                f"negative_{name.lower()}",
                f"{name} is negative ({value:.4f}/L) and was kept. Look at the phase III fits.",
            )
