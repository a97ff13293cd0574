"""Results of one washout and of one visit. A value is a finite number or None, never NaN."""

from dataclasses import dataclass

from pft_core.common import Floats
from pft_core.findings import Finding, Missing


@dataclass(frozen=True, eq=False)
class Breath:
    """One washout breath. Landmarks are volumes from the start of its expiration.

    The phase III line is `intercept_pct + slope_pct_per_l × volume`. `reason` explains any None.
    """

    number: int
    start_s: float
    inspired_l: float
    expired_l: float
    inspired_pct: float
    end_tidal_pct: float
    mean_expired_pct: float
    end_tidal_co2_pct: float | None
    net_tracer_l: float
    running_frc_l: float | None
    turnover: float | None
    phase1_end_l: float | None
    break_point_l: float | None
    window_start_l: float | None
    window_end_l: float | None
    slope_pct_per_l: float | None
    intercept_pct: float | None
    sn_per_l: float | None
    reason: str | None
    curve_volume_l: Floats
    curve_tracer_pct: Floats


@dataclass(frozen=True, eq=False)
class Washout:
    """One test, measured but not yet judged. `missing` explains each None.

    `gas_offset_s` is what remains after `gas_delay_s`; it is positive when gas trails flow.
    `trace_volume_l` rises with inspiration. `gas_zero_pct` is what the washout gas reads.
    `frc_used_l` is the FRC behind Scond and Sacin: that at the "end_point" or, in a test that
    stopped before it, at the "last_breath", as `frc_basis` says.
    """

    protocol: str
    tracer: str
    sample_rate_hz: float
    dead_space_pre_l: float
    dead_space_post_l: float
    gas_delay_s: float
    start_s: float
    c0_pct: float
    vt_l: float
    frc_l: float | None
    lci: float | None
    lci_5: float | None
    lci_mean_expired: float | None
    lci_adjusted: float | None
    m1_m0: float | None
    m2_m0: float | None
    end_point_breath: int | None
    airway_dead_space_l: float | None
    gas_offset_s: float | None
    breaths: tuple[Breath, ...]
    findings: tuple[Finding, ...]
    missing: tuple[Missing, ...]
    trace_time_s: Floats
    trace_volume_l: Floats
    trace_tracer_pct: Floats
    gas_zero_pct: float = 0.0
    frc_used_l: float | None = None
    frc_basis: str | None = None


@dataclass(frozen=True)
class Heterogeneity:
    """Scond and Sacin with their variants. Higher is more uneven. `missing` explains each None.

    The regression line is `Sn = intercept_per_l + scond_per_l × turnover`, through `n_points`.
    """

    scond_per_l: float | None
    scond_se_per_l: float | None
    sacin_per_l: float | None
    sacin_se_per_l: float | None
    scond_vt: float | None
    sacin_vt: float | None
    scond_star_per_l: float | None
    sacin_star_per_l: float | None
    intercept_per_l: float | None
    n_points: int
    missing: tuple[Missing, ...]


@dataclass(frozen=True)
class BreathVerdict:
    """Whether a breath passes the breath rules, whatever becomes of its test.

    `used` is true if its Sn entered the visit's Scond or Sacin. A reason is None for a breath
    that is included without an override.
    """

    number: int
    auto_included: bool
    auto_reason: str | None
    override: bool | None
    included: bool
    reason: str | None
    outlier: bool
    used: bool
    auto_rules: tuple[str, ...] = ()
    """The stable code of the rule that `auto_reason` tells of."""


@dataclass(frozen=True)
class WashoutVerdict:
    """Whether a test counts towards its visit, with the Scond and Sacin of that test alone."""

    auto_included: bool
    auto_reason: str | None
    override: bool | None
    included: bool
    reason: str | None
    heterogeneity: Heterogeneity
    breaths: tuple[BreathVerdict, ...]
    findings: tuple[Finding, ...]
    auto_rules: tuple[str, ...] = ()
    """The stable code of each rule that `auto_reason` tells of."""


@dataclass(frozen=True)
class WashoutVisit:
    """One visit and stage: means of its `n_tests` included tests, and their pooled slopes.

    `tests` has a verdict for every test given, in order. `missing` explains each None.
    Only the `n_lci_tests` that reached the end point give FRC, LCI and moment ratios;
    `frc_basis` is "last_breath" if any other is included. `tracer` is "n2", "sf6" or "mixed".
    """

    protocol: str
    n_tests: int
    frc_l: float | None
    lci: float | None
    lci_5: float | None
    lci_mean_expired: float | None
    lci_adjusted: float | None
    m1_m0: float | None
    m2_m0: float | None
    vt_l: float | None
    frc_cv: float | None
    lci_cv: float | None
    heterogeneity: Heterogeneity
    tests: tuple[WashoutVerdict, ...]
    findings: tuple[Finding, ...]
    missing: tuple[Missing, ...]
    n_lci_tests: int = 0
    frc_used_l: float | None = None
    frc_basis: str | None = None
    tracer: str | None = None
