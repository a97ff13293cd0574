"""Results of body-box loops. A value is a finite number or None, never NaN."""

from dataclasses import dataclass

from pft_core.common import Floats
from pft_core.findings import Finding, Missing


@dataclass(frozen=True, eq=False)
class Loop:
    """One breath, from the start of its inspiration, with the automatic verdict.

    Resistance and work are None unless positive. The curves are drift-free and evenly spaced
    in time; `curve_volume_l` rises with inspiration.
    """

    number: int
    start_s: float
    duration_s: float
    vt_l: float
    ti_s: float
    sreff_kpa_s: float | None
    swob_kpa_l2: float | None
    sraw_two_point_kpa_s: float | None
    included: bool
    reason: str | None
    curve_flow_l_s: Floats
    curve_shift_l: Floats
    curve_volume_l: Floats


@dataclass(frozen=True, eq=False)
class Loops:
    """Every breath of one recording."""

    ambient_kpa: float
    sample_rate_hz: float
    breaths: tuple[Loop, ...]
    findings: tuple[Finding, ...]


@dataclass(frozen=True)
class LoopVerdict:
    """Whether a loop counts. A reason is None for one that is included without an override."""

    number: int
    auto_included: bool
    auto_reason: str | None
    override: bool | None
    included: bool
    reason: str | None


@dataclass(frozen=True)
class TrialVerdict:
    """The verdicts on the loops of one recording."""

    n_loops: int
    breaths: tuple[LoopVerdict, ...]


@dataclass(frozen=True)
class AirwayMechanics:
    """Medians of the `n_loops` included loops. `missing` explains each None.

    Higher resistance and work, and lower conductance, mean more obstruction.
    """

    n_loops: int
    sreff_kpa_s: float | None
    sgeff_per_kpa_s: float | None
    swob_kpa_l2: float | None
    sraw_two_point_kpa_s: float | None
    reff_kpa_s_l: float | None
    vt_l: float | None
    ti_s: float | None
    trials: tuple[TrialVerdict, ...]
    findings: tuple[Finding, ...]
    missing: tuple[Missing, ...]
