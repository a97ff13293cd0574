"""The limits that decide whether a blow is acceptable and how a session is graded."""

from dataclasses import dataclass, field, fields
from typing import Any


def _limit(default: float, doc: str) -> Any:
    return field(default=default, metadata={"doc": doc})


@dataclass(frozen=True)
class SpirometryOptions:
    """ATS/ERS 2019 limits. Those for cough, closure, zero flow and effort are our own."""

    bev_l: float = _limit(0.100, "Back-extrapolated volume that is always allowed.")
    bev_fraction: float = _limit(0.05, "Back-extrapolated volume allowed, as a share of FVC.")
    plateau_l: float = _limit(0.025, "Largest volume change in the last second of a plateau.")
    long_expiration_s: float = _limit(15.0, "Expiratory time that stands in for a plateau.")
    fivc_excess_l: float = _limit(0.100, "FIVC minus FVC that is always allowed.")
    fivc_excess_fraction: float = _limit(0.05, "FIVC minus FVC allowed, as a share of FVC.")
    cough_l_s: float = _limit(0.5, "Smallest dip and rebound of flow that is a cough.")
    cough_fraction: float = _limit(0.15, "A cough must also exceed this share of PEF.")
    closure_flow_l_s: float = _limit(0.25, "A sudden stop from this flow is glottic closure.")
    grade_ab_l: float = _limit(0.150, "Largest gap between the two best blows for grades A and B.")
    grade_c_l: float = _limit(0.200, "Largest gap for grade C.")
    grade_d_l: float = _limit(0.250, "Largest gap for grade D.")
    child_age: float = _limit(6, "Children up to this age in completed years get the child gaps.")
    child_grade_ab_l: float = _limit(0.100, "Largest gap for grades A and B in a child.")
    child_grade_c_l: float = _limit(0.150, "Largest gap for grade C in a child.")
    child_grade_d_l: float = _limit(0.200, "Largest gap for grade D in a child.")
    child_fraction: float = _limit(0.10, "A child's gap may be this share of the best, if greater.")
    zero_flow_l_s: float = _limit(0.015, "A steady flow from this size at rest is a faulty zero.")
    relaxed_pef_fraction: float = _limit(
        0.6, "A blow with no blast and under this share of the stage's PEF is a relaxed VC."
    )
    cut_short_l: float = _limit(
        0.050, "Warn if every blow gains more than this in its last second and ends before 15 s."
    )
    weak_pef_per_fev1: float = _limit(
        1.4, "Warn of a weak effort if a blunt peak is under this multiple of FEV1, in 1/s."
    )
    weak_rise_s: float = _limit(0.25, "Warn of a weak effort if the rise time is over this.")
    flat_top_s: float = _limit(0.38, "Warn of a weak effort if a flat top lasts longer than this.")
    unexhaled_l: float = _limit(
        0.12, "Warn as well if every blow ends before 15 s with more than this still to come."
    )
    stop_l: float = _limit(0.2, "A stop with more than this still to come is no plateau.")
    stop_fraction: float = _limit(0.05, "Such a stop must also leave this share of FVC.")
    suspect_error_l: float = _limit(
        0.150, "Warn of a likely leak or faulty zero that would move FVC by more than this."
    )
    suspect_pef_fraction: float = _limit(
        0.10, "Warn if PEF is likely to be off by more than this share."
    )

    def __post_init__(self) -> None:
        for option in fields(self):
            if not getattr(self, option.name) >= 0:
                raise ValueError(f"{option.name} must not be negative")
