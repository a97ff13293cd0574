"""Which breaths and tests count (Verbanck 2012, section 3). A rule gives its reason, or None."""

import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pft_core.findings import ACCEPTED, REJECTED, Broken, Finding
from pft_core.tidal import Mask, litres, relative_range
from pft_core.washout.heterogeneity import Points, outliers
from pft_core.washout.options import WashoutOptions
from pft_core.washout.results import Breath, Washout

ROUNDING = 1e-9  # a value on a limit is within it
_OTHER_PROTOCOL = 'For free tidal breathing, set washout.protocol = "consensus".'


@dataclass(frozen=True, eq=False)
class Selection:
    """Verdicts on a visit. Breath entries run through all tests, as in `Points`."""

    test_included: list[bool]
    test_reasons: list[str | None]
    test_findings: list[tuple[Finding, ...]]
    breath_reasons: list[str | None]
    breath_rules: list[str | None]
    """The code of the rule that keeps each breath out; None if it counts or was overridden."""
    eligible: Mask
    protected: Mask
    outlier: Mask
    pooled: Mask


def volume_rule(breath: Breath, test: Washout, options: WashoutOptions) -> Broken | None:
    """One-litre breaths for Verbanck; breaths near the test's own mean for consensus."""
    low_l, high_l = options.min_expired_l, options.max_expired_l
    if options.protocol == "consensus":
        spread_l = options.consensus_volume_tolerance * test.vt_l
        low_l, high_l = test.vt_l - spread_l, test.vt_l + spread_l
    if breath.expired_l < low_l - ROUNDING:
        return Broken(
            "too_small", f"expired volume {breath.expired_l:.3f} L is under {low_l:.3f} L"
        )
    if breath.expired_l > high_l + ROUNDING:
        return Broken("too_big", f"expired volume {breath.expired_l:.3f} L is over {high_l:.3f} L")
    return None


def breathing_rule(excluded: int, expirations: int, options: WashoutOptions) -> str | None:
    """Verbanck only: too many breaths of the wrong size."""
    allowed = options.max_excluded_fraction * expirations + ROUNDING
    if options.protocol != "verbanck" or excluded <= allowed:
        return None
    return (
        f"{excluded} of {expirations} breaths are excluded, more than "
        f"{options.max_excluded_fraction:.0%}; free tidal breathing needs the consensus protocol"
    )


def frc_rule(frc_l: float | None, peers_l: Sequence[float], options: WashoutOptions) -> str | None:
    """An FRC far from the median of the visit."""
    if frc_l is None or not peers_l:
        return None
    median_l = statistics.median(peers_l)
    deviation = abs(frc_l / median_l - 1)
    if deviation <= options.max_frc_deviation + ROUNDING:
        return None
    return (
        f"FRC {litres(frc_l)} is {deviation:.1%} from the median of {litres(median_l)}, "
        f"more than {options.max_frc_deviation:.0%}"
    )


def frc_not_repeated(frcs_l: Sequence[float], options: WashoutOptions) -> Finding | None:
    """Included tests whose FRCs lie too far apart for comfort, but not far enough to exclude."""
    if not frcs_l or (spread := relative_range(frcs_l)) <= options.max_frc_spread + ROUNDING:
        return None
    return Finding(
        "frc_not_repeatable",
        f"washout FRC runs from {litres(min(frcs_l))} to {litres(max(frcs_l))}, a spread of "
        f"{spread:.1%}, more than {options.max_frc_spread:.0%}. These tests were kept. "
        "Look for a leak or a change of posture.",
    )


def fault_rule(test: Washout) -> str | None:
    """A quality fault that is certain to bias the test."""
    faults = [found.reason or found.message for found in test.findings if found.excludes]
    return "; ".join(faults) or None


def select(
    tests: Sequence[Washout],
    points: Points,
    options: WashoutOptions,
    test_overrides: Mapping[int, bool],
    breath_overrides: Mapping[tuple[int, int], bool],
) -> Selection:
    """Apply the breath rule, the test rules and the outlier pass, in that order."""
    # A test known to be wrong must not pull the median towards itself.
    peers = [test for at, test in enumerate(tests) if test_overrides.get(at, not fault_rule(test))]
    # One that stopped early has revealed less of the lung, so it must not judge a finished one.
    finished_l = [test.frc_l for test in peers if test.frc_l]
    any_l = [frc_l for test in peers if (frc_l := test.frc_l or test.frc_used_l)]
    test_included, test_reasons, test_findings = [], [], []
    breath_reasons: list[str | None] = []
    breath_rules: list[str | None] = []
    decisions: list[bool | None] = []
    for index, test in enumerate(tests):
        excluded = 0
        for breath in test.breaths:
            override = breath_overrides.get((index, breath.number))
            rule, reason = volume_rule(breath, test, options) or (None, None)
            if override is not None:
                rule, reason = None, ACCEPTED if override else REJECTED
            if rule or override is False:
                excluded += 1
            elif breath.sn_per_l is None or breath.turnover is None:
                rule, reason = "no_slope", breath.reason
            breath_reasons.append(reason)
            breath_rules.append(rule)
            decisions.append(override)

        breathing = breathing_rule(excluded, len(test.breaths), options)
        deviant = frc_rule(
            test.frc_l or test.frc_used_l, finished_l if test.frc_l else any_l, options
        )
        reason = "; ".join(filter(None, (fault_rule(test), breathing, deviant))) or None
        test_included.append(test_overrides.get(index, reason is None))
        if index in test_overrides:
            reason = ACCEPTED if test_overrides[index] else REJECTED
        test_reasons.append(reason)
        test_findings.append(() if index in test_overrides else _findings(breathing, deviant))

    passes = np.array([rule is None for rule in breath_rules], dtype=bool)
    eligible = passes & np.array([each is not False for each in decisions], dtype=bool)
    protected = passes & np.array([each is True for each in decisions], dtype=bool)
    pooled = eligible & np.array(test_included, dtype=bool)[points.test]
    outlier = outliers(points, pooled, options) & ~protected
    for at in np.flatnonzero(outlier):
        breath_rules[at] = "outlier"
        breath_reasons[at] = (
            f"outlier: Sn lies outside the {options.outlier_interval:.0%} prediction band"
        )
    return Selection(
        test_included=test_included,
        test_reasons=test_reasons,
        test_findings=test_findings,
        breath_reasons=breath_reasons,
        breath_rules=breath_rules,
        eligible=eligible,
        protected=protected,
        outlier=outlier,
        pooled=pooled & ~outlier,
    )


def _findings(breathing: str | None, deviant: str | None) -> tuple[Finding, ...]:
    rules = (
        ("use_consensus_protocol", breathing, "Coach one-litre breaths.", _OTHER_PROTOCOL),
        ("frc_outlier", deviant, "Look for a leak or a change of posture.", ""),
    )
    return tuple(
        Finding(code, f"test excluded: {reason}. {ask}", excludes=True, advice=advice)
        for code, reason, ask, advice in rules
        if reason
    )
