"""Settings of the loop analysis."""

import math
from dataclasses import dataclass, field, fields


@dataclass(frozen=True)
class LoopOptions:
    """Which loops count as quiet breathing, and how many loops and shutters a result needs."""

    min_loops: int = field(
        default=5, metadata={"doc": "Fewest quiet loops of which a median is reported."}
    )
    min_half_breath_l: float = field(
        default=0.025,
        metadata={"doc": "Flow must reverse by at least this volume to start a new half-breath."},
    )
    max_rate_per_min: float = field(
        default=50.0, metadata={"doc": "A breath at a higher rate is panting."}
    )
    sigh_ratio: float = field(
        default=1.75,
        metadata={"doc": "A loop over this multiple of the median tidal volume is a sigh."},
    )
    shallow_ratio: float = field(
        default=0.5,
        metadata={"doc": "A loop under this fraction of the median tidal volume is too shallow."},
    )
    max_volume_mismatch: float = field(
        default=0.25,
        metadata={"doc": "Largest gap between volume in and out, as a fraction of their mean."},
    )
    only_opening_loops: bool = field(
        default=True,
        metadata={"doc": "Leave out all loops after a recording's first deep breath or shutter."},
    )
    min_shutters: int = field(
        default=3, metadata={"doc": "Fewest shutter manoeuvres of which FRCpleth is the median."}
    )
    frc_spread: float = field(
        default=0.07, metadata={"doc": "Range of FRC values over their median that is a finding."}
    )
    max_loop_gap: float = field(
        default=0.4,
        metadata={"doc": "Warn if loops gape at zero flow by more than this share of their width."},
    )

    def __post_init__(self) -> None:
        for name in (option.name for option in fields(LoopOptions)):
            value = getattr(self, name)
            if not isinstance(value, bool) and not 0 < value < math.inf:
                raise ValueError(f"{name} must be a positive number, not {value!r}")
        if not self.shallow_ratio < 1 < self.sigh_ratio:
            raise ValueError("shallow_ratio must be under 1 and sigh_ratio over 1")
