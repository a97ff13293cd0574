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
    rules: tuple[str, ...] = ()
    """The stable code of each rule that `reason` tells of."""


@dataclass(frozen=True, eq=False)
class Shutter:
    """One closure of the shutter, which falls in or next to the loop numbered `breath`.

    FRCpleth is `gas_volume_l` less the apparatus dead space and `above_rest_l`, or None with a
    `reason`. The curves are free of drift.
    """

    number: int
    breath: int
    start_s: float
    pressure_swing_kpa: float
    gas_volume_l: float | None
    above_rest_l: float | None
    frc_pleth_l: float | None
    reason: str | None
    curve_pressure_kpa: Floats
    curve_shift_l: Floats
    rule: str | None = None
    """The stable code of `reason`."""


@dataclass(frozen=True, eq=False)
class Loops:
    """Every breath of one recording and, if it has mouth pressure, every shutter manoeuvre."""

    ambient_kpa: float
    sample_rate_hz: float
    breaths: tuple[Loop, ...]
    findings: tuple[Finding, ...]
    shutters: tuple[Shutter, ...] = ()
    dead_space_l: float = 0.0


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
    """The verdicts on the loops of one recording, and whether each of its shutters counts."""

    n_loops: int
    breaths: tuple[LoopVerdict, ...]
    shutters_included: tuple[bool, ...] = ()


@dataclass(frozen=True)
class AirwayMechanics:
    """Medians of the `n_loops` included loops. `missing` explains each None.

    Higher resistance and work, and lower conductance, mean more obstruction. `frc_pleth_l` is the
    median of `n_frc` shutter manoeuvres, and `frc_spread` their range over that median.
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
    frc_pleth_l: float | None = None
    n_frc: int = 0
    frc_spread: float | None = None
