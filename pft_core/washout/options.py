"""Settings of the washout analysis."""

import math
from dataclasses import dataclass, field, fields
from typing import Literal, get_args

WashoutProtocol = Literal["verbanck", "consensus"]
Tracer = Literal["n2", "sf6"]

_FRACTIONS = (
    "end_tidal_from",
    "end_tidal_to",
    "consensus_slope_from",
    "consensus_slope_to",
    "max_excluded_fraction",
    "outlier_interval",
)
_MAY_BE_ZERO = (
    "common_dead_space_l",
    "max_excluded_fraction",
    "min_expired_l",
    "phase2_margin",
    "scond_turnover_from",
)
_RANGES = (
    ("end_tidal_from", "end_tidal_to"),
    ("consensus_slope_from", "consensus_slope_to"),
    ("min_expired_l", "max_expired_l"),
    ("scond_turnover_from", "scond_turnover_to"),
)


@dataclass(frozen=True)
class WashoutOptions:
    """Every limit of the analysis. Where a protocol publishes one, it is the default."""

    protocol: Literal["verbanck", "consensus"] = field(
        default="verbanck",
        metadata={"doc": "verbanck for one-litre breathing, consensus for free tidal breathing."},
    )
    min_half_breath_l: float = field(
        default=0.025,
        metadata={"doc": "A smaller reversal does not split a breath. Scaled down for infants."},
    )
    end_tidal_from: float = field(
        default=0.90,
        metadata={"doc": "Fraction of the expirate at which the end-tidal mean starts."},
    )
    end_tidal_to: float = field(
        default=0.95,
        metadata={"doc": "Fraction of the expirate at which the end-tidal mean ends."},
    )
    scond_turnover_from: float = field(
        default=1.5, metadata={"doc": "Lowest turnover in the Scond regression."}
    )
    scond_turnover_to: float = field(
        default=6.0, metadata={"doc": "Highest turnover in the Scond regression."}
    )
    star_turnover_to: float = field(
        default=3.0, metadata={"doc": "Highest turnover in the Scond* regression."}
    )
    phase2_margin: float = field(
        default=0.5,
        metadata={"doc": "Verbanck: share of the phase II volume skipped after the break point."},
    )
    normalising_volume_l: float = field(
        default=1.0,
        metadata={"doc": "Verbanck: slopes are divided by the mean tracer up to this volume."},
    )
    min_expired_l: float = field(
        default=0.95, metadata={"doc": "Verbanck: a smaller expiration is excluded."}
    )
    max_expired_l: float = field(
        default=1.4, metadata={"doc": "Verbanck: a larger expiration is excluded."}
    )
    max_excluded_fraction: float = field(
        default=1 / 3,
        metadata={"doc": "Verbanck: a test with a larger share of excluded breaths is excluded."},
    )
    outlier_interval: float = field(
        default=0.95,
        metadata={"doc": "Verbanck: coverage of the prediction band that Sn points must lie in."},
    )
    consensus_slope_from: float = field(
        default=0.50,
        metadata={"doc": "Consensus: fraction of the expirate at which the slope window starts."},
    )
    consensus_slope_to: float = field(
        default=0.95,
        metadata={"doc": "Consensus: fraction of the expirate at which the slope window ends."},
    )
    consensus_volume_tolerance: float = field(
        default=0.25,
        metadata={"doc": "Consensus: a breath further from the mean tidal volume is excluded."},
    )
    max_frc_deviation: float = field(
        default=0.25,
        metadata={
            "doc": "A test whose FRC is further from the median, as a fraction, is excluded."
        },
    )
    min_tests: int = field(
        default=1, metadata={"doc": "A visit with fewer usable tests gets no pooled values."}
    )
    common_dead_space_l: float = field(
        default=0.015, metadata={"doc": "Equipment dead space to which LCI is adjusted."}
    )
    sigh_ratio: float = field(
        default=1.75,
        metadata={"doc": "A breath over this multiple of the median tidal volume is a sigh."},
    )
    max_start_level_shift: float = field(
        default=0.35,
        metadata={"doc": "Largest range of end-expiratory level before washout, in tidal volumes."},
    )
    max_start_tracer_spread: float = field(
        default=0.02,
        metadata={"doc": "Largest range of end-tidal tracer before washout, as a fraction of C0."},
    )
    leak_inspired_fraction: float = field(
        default=0.01,
        metadata={"doc": "Inspired tracer above this fraction of C0 during washout is a leak."},
    )
    leak_tracer_rise: float = field(
        default=0.25,
        metadata={"doc": "A larger relative rise of tracer from breath to breath is a leak."},
    )
    suspect_tracer_rise: float = field(
        default=0.05,
        metadata={"doc": "A larger relative rise of tracer is reported as a possible leak."},
    )
    leak_volume_imbalance: float = field(
        default=0.15,
        metadata={"doc": "A larger relative gap between expired and inspired totals is a leak."},
    )
    leak_level_shift: float = field(
        default=1.0,
        metadata={"doc": "A lasting shift of level over this many tidal volumes suggests a leak."},
    )
    max_gas_lag_s: float = field(
        default=0.035, metadata={"doc": "Gas that trails flow by more than this is a finding."}
    )
    max_gas_lead_s: float = field(
        default=0.02, metadata={"doc": "Gas that precedes flow by more than this is a finding."}
    )
    suspect_gas_zero: float = field(
        default=0.001,
        metadata={"doc": "Washout gas that reads further from 0, as a share of C0, is a finding."},
    )
    max_gas_zero: float = field(
        default=0.002,
        metadata={"doc": "Washout gas that reads further from 0, as a share of C0, excludes."},
    )
    max_frc_spread: float = field(
        default=0.10,
        metadata={"doc": "A larger range of the included FRCs, over their median, is a finding."},
    )
    suspect_signal_error: float = field(
        default=0.05,
        metadata={"doc": "A delay, flow zero or leak that moves FRC by more is a finding."},
    )
    max_signal_error: float = field(
        default=0.10,
        metadata={"doc": "A gas delay or flow zero that moves FRC by a larger share excludes."},
    )

    def __post_init__(self) -> None:
        if self.protocol not in get_args(WashoutProtocol):
            raise ValueError(f"protocol must be 'verbanck' or 'consensus', not {self.protocol!r}")
        for name in (each.name for each in fields(WashoutOptions) if each.name != "protocol"):
            value = getattr(self, name)
            if name in _MAY_BE_ZERO and value == 0:
                continue
            if not 0 < value < math.inf:
                raise ValueError(f"{name} must be a positive number, not {value!r}")
            if name in _FRACTIONS and value > 1:
                raise ValueError(f"{name} is a fraction and cannot exceed 1, but is {value!r}")
        for low, high in _RANGES:
            if getattr(self, low) >= getattr(self, high):
                raise ValueError(f"{low} must be less than {high}")
        if self.sigh_ratio <= 1:
            raise ValueError(f"sigh_ratio must exceed 1, but is {self.sigh_ratio!r}")
        if self.common_dead_space_l >= 0.5:
            raise ValueError("common_dead_space_l is in litres and must be under 0.5")
