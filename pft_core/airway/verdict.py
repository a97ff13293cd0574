"""Which of a visit's estimates the curves determine, and why the others are withheld."""

from dataclasses import dataclass, replace

from pft_core.airway.options import AirwayOptions
from pft_core.airway.results import AirwayResponse, Status
from pft_core.airway.shift import Shift
from pft_core.airway.tree import CONDUCTING, GENERATIONS

WIDEST_SITE = GENERATIONS.size / 2
"""An interval of more generations than this spans most of the tree."""
DEEPEST_SITE = 14.0
"""Only the conducting flank of an acinar response shows, so that it is fitted from here on."""


@dataclass(frozen=True)
class Measurement:
    """Every estimate, trustworthy or not, and what is needed to judge them."""

    estimates: AirwayResponse
    shift: Shift
    fit_error: float
    at_bound: tuple[str, ...]


def judge(measured: Measurement, options: AirwayOptions) -> AirwayResponse:
    """Withhold whatever the first rule that applies makes untrustworthy."""
    found, fault = measured.estimates, _fault(measured, options)
    if fault is None:
        return found
    status, reason = fault
    well_fitted = measured.fit_error <= options.poor_fit_limit
    described = well_fitted and not measured.at_bound and status != Status.POOR_FIT
    sized = well_fitted and "ps" not in measured.at_bound
    directed = status == Status.SITE_UNDETERMINED and found.ps and found.ps.low > 0
    return replace(
        found,
        status=status,
        reason=reason,
        direction=found.direction if directed else None,
        ps=None,
        pg=None,
        pw=None,
        generations=(),
        lung=found.lung if described else None,
        delta_r_total_pct=found.delta_r_total_pct if sized else None,
    )


def _fault(measured: Measurement, options: AirwayOptions) -> tuple[Status, str] | None:
    shift, ps, pg = measured.shift, measured.estimates.ps, measured.estimates.pg
    assert ps and pg
    if shift.p_change > options.significance:
        return Status.NO_RESPONSE, (
            f"Flow changed by {shift.flow_change:+.1%} on average, which is within what variation "
            "between blows, between sets and in the exhaled volume explains."
        )
    if max(shift.p_rise, shift.p_fall) <= options.significance:
        return Status.POOR_FIT, (
            "The curves cross: flow rose in one part and fell in another, which no single "
            "narrowing explains."
        )
    if measured.fit_error > options.poor_fit_limit:
        return Status.POOR_FIT, (
            f"The model misses a curve by {measured.fit_error:.1%} of its PEF; the limit is "
            f"{options.poor_fit_limit:.1%}."
        )
    acinar = pg.value >= DEEPEST_SITE and pg.high >= CONDUCTING - 1
    if measured.at_bound and not (acinar and measured.at_bound == ("pg",)):
        return Status.AT_BOUND, (
            f"The fit pushed {' and '.join(measured.at_bound)} to the end of the search range, so "
            "the model does not describe this lung."
        )
    if acinar:
        return Status.SITE_UNDETERMINED, (
            "The change may lie in the acinar airways, where no site can be measured."
        )
    if ps.low <= 0 or pg.high - pg.low > WIDEST_SITE:
        return Status.SITE_UNDETERMINED, "The curves differ, but do not show where in the tree."
    return None
