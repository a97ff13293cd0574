"""Maximal flow through a symmetric tree of compliant airways (Lambert 1982), compiled.

The solver marches from the mouth to the alveoli and finds the head, P + ρu²/2, that a given flow
needs. An airway that would have to run faster than its wave speed chokes: it keeps its critical
pressure and is deaf to everything nearer the mouth. The head needed rises steadily with flow, so
Newton's method finds the flow at which it equals the recoil pressure. That is the largest flow
with S < 1 everywhere. The march also yields every derivative, by the implicit function theorem.

One march is a long chain of divisions, each waiting for the last. So many run side by side, in
short loops over `LANES` that call no library function, which the compiler turns into vector code.

Units are SI, pressures are transmural, and areas are the total of a generation. All compiled code
and its constants stay in this one file, because numba's cache does not notice changes in others.
"""

import math
from typing import Any

import numpy as np
from numba import float64, njit
from numba.extending import intrinsic
from numpy.typing import NDArray

from pft_core.common import Floats

GAS_DENSITY = 1.14
GAS_VISCOSITY = 1.8e-5
LAMINAR_FRICTION = 1.5
TURBULENT_FRICTION = 0.0035
TISSUE_RESISTANCE = 0.028e6
UPPER_AIRWAY_LOSS_AT_1_L_S = 109.0
UPPER_AIRWAY_EXPONENT = 1.68
_EDDY_PER_FLOW = TURBULENT_FRICTION * 2 * GAS_DENSITY / (GAS_VISCOSITY * math.sqrt(math.pi))

EFFORT_LIMITED = -1
# Viscous limitation never quite reaches wave speed. Flow counts as limited by the airways once
# 1% more drive gives less than this many per cent more flow.
_EFFORT_INDEPENDENT = 0.1

LANES = 32
# Each search ends with one more Newton step, so the error is near the square of its tolerance.
TOLERANCE = 4e-3
"""Relative, of a flow and of an area."""
_MAX_STEPS = 60
_GAUSS_OFFSET = math.sqrt(0.15)
_LN2 = math.log(2)
_BITS_OF_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ROUNDER = 1.5 * 2**52
"""Adding it leaves a number's nearest integer in the lowest bits."""
_BITS_OF_ROUNDER = int(np.float64(_ROUNDER).view(np.int64))

_FIELDS = (
    *("octets", "row", "tree"),  # how many lanes are in use, and for which point this one is
    *("widest", "relaxed", "p1", "p2", "length"),  # the airway, with the magnitude of P2
    *("momentum", "eddy", "drag", "head", "per_flow"),  # what passes up the tree
    *("pressure", "area", "slope", "per_alpha", "inverse", "choked"),  # the point at hand
    *("low", "low_area", "low_slope", "low_per_alpha", "low_root"),  # the outlet
    *("high", "below", "above", "missing", "start", "span", "step"),  # the search for the inlet
    *("plain", "turbulent", "by_slope", "by_alpha", "x", "y"),  # integrals, and room for working
)
# How a generation's inlet head depends on the logarithm of its α0, α0′, Am and length and on its
# outlet head; then S² at its outlet.
_NOTES = "alpha", "slope", "area", "length", "transfer", "speed2"


def _interleaved(names: tuple[str, ...]) -> np.dtype[np.void]:
    """A record that leaves room after each field for the same field of the other lanes."""
    offsets = [8 * LANES * position for position in range(len(names))]
    layout = {"names": names, "formats": ["f8"] * len(names), "offsets": offsets}
    return np.dtype(layout | {"itemsize": 8 * LANES * len(names)}, align=True)  # type: ignore[call-overload]


_STATE, _NOTE = _interleaved(_FIELDS), _interleaved(_NOTES)
_AIRWAY = np.dtype(
    [(name, float) for name in ("widest", "relaxed", "p1", "p2", "n1", "n2", "length")], align=True
)
_POINT = np.dtype(
    [
        *((name, np.int64) for name in ("tree", "fastest")),
        *((name, float) for name in ("stretch", "recoil", "drive", "flow", "below", "above")),
        *((name, float) for name in ("mouth_per_flow", "per_head", "per_mouth", "per_length")),
    ],
    align=True,
)
Lanes = Any
"""The first lane of an interleaved record, which stands for all."""

_OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"arcp", "contract", "nsz"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
# Inlined, or the process that compiles the model would call other copies of these functions than
# later ones load from numba's cache, and its fits would differ from theirs in the last digits.
_inner = njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)


@intrinsic
def _lane(_typing: Any, lanes: Lanes, index: Any) -> Any:
    """The record of one lane. An array for each field would take twice as long to compile."""

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        first, index = arguments
        numbers = builder.bitcast(first, context.get_value_type(float64).as_pointer())
        return builder.bitcast(builder.gep(numbers, [index], inbounds=True), first.type)

    return lanes(lanes, index), emit


@_inner
def _busy(lanes: Lanes) -> int:
    """How many lanes are in use. Given a constant, the compiler would unroll, not vectorise."""
    return 8 * min(int(lanes.octets), LANES // 8)


@_inner
def _log(lanes: Lanes) -> None:
    """x becomes its logarithm, to 1e-9."""
    for i in range(_busy(lanes)):
        s = _lane(lanes, i)
        bits = np.float64(s.x).view(np.int64)
        twos = ((bits - _BITS_OF_ROOT_HALF + (1023 << 52)) >> 52 & 2047) - 1023
        rest = np.int64(bits - (twos << 52)).view(np.float64)
        z = (rest - 1) / (rest + 1)
        z2 = z * z
        series = 2 + z2 * (2 / 3) + z2 * z2 * (2 / 5 + z2 * (2 / 7 + z2 * (2 / 9)))
        s.x = (np.int64(twos + _BITS_OF_ROUNDER).view(np.float64) - _ROUNDER) * _LN2 + z * series


@_inner
def _power(lanes: Lanes, exponent: float) -> None:
    """x becomes its power, to 1e-8."""
    _log(lanes)
    for i in range(_busy(lanes)):
        s = _lane(lanes, i)
        rounded = s.x * (exponent / _LN2) + _ROUNDER
        z = s.x * exponent - (rounded - _ROUNDER) * _LN2
        z2 = z * z
        tail = 1 / 24 + z / 120 + z2 * (1 / 720 + z / 5040)
        scale = np.int64(np.float64(rounded).view(np.int64) + 1023 << 52).view(np.float64)
        s.x = scale * (1 + z + z2 * (1 / 2 + z / 6 + z2 * tail))


@_inner
def _wall(lanes: Lanes, n1: float, n2: float) -> None:
    """Area at `pressure`, and its derivatives by pressure and by ln α0. `n2` is 7, 8, 9 or 10."""
    collapsed = False
    for i in range(_busy(lanes)):
        s = _lane(lanes, i)
        p1, p2 = s.p1, s.p2
        scale = p1 if s.pressure < 0 else p2
        s.inverse = 1 / (scale + abs(s.pressure))
        s.x = x = scale * s.inverse
        x4 = x * x * (x * x)
        s.y = x4 * (x * x * x if n2 < 8 else x4) * (x if n2 > 8 else 1.0) * (x if n2 > 9 else 1.0)
        collapsed |= s.pressure < 0
    if collapsed and n1 != 1:
        _power(lanes, n1)
    for i in range(_busy(lanes)):
        s = _lane(lanes, i)
        is_open, squeezed, gap = s.pressure >= 0, s.relaxed * s.x, (s.widest - s.relaxed) * s.y
        area, opening = s.widest - gap, s.relaxed * s.y
        per_alpha = 1 + (n2 if is_open else -n1) * s.pressure * s.inverse
        s.area = area if is_open else squeezed
        s.slope = (n2 * gap if is_open else n1 * squeezed) * s.inverse
        s.per_alpha = (opening if is_open else squeezed) * per_alpha


@_inner
def _towards_head(lanes: Lanes, kinetic_share: float, tolerance: float) -> tuple[bool, bool]:
    """Step towards the outlet that has this head. Say whether any lane moved, and any chokes.

    Head is convex in pressure, so from above Newton's method passes wave speed only if it must.
    """
    moved = chokes = False
    for i in range(_busy(lanes)):
        s = _lane(lanes, i)
        inverse = 1 / s.area
        kinetic, widening = s.momentum * inverse * inverse, s.slope * inverse
        subcritical = 1 - kinetic * widening
        step = (s.pressure + kinetic_share * kinetic - s.head) / subcritical
        # A wall near its widest hardly yields here, but may well at the end of a long step.
        moves = (subcritical > 0) & (step * (widening + 0.1 * s.inverse) >= tolerance)
        s.pressure -= step if moves else 0.0
        s.choked = 0.0 if subcritical > 0 else 1.0
        moved |= moves
        chokes |= subcritical <= 0
    return moved, chokes


@_inner
def _collapse_to_wave_speed(lanes: Lanes, n1: float) -> None:
    """Put choked lanes at their critical pressure, or at 0 if that pressure is positive."""
    for i in range(_busy(lanes)):
        s = _lane(lanes, i)
        s.x = min(s.momentum * n1 / (s.p1 * s.relaxed * s.relaxed), 1.0)
    _power(lanes, -1 / (2 * n1 - 1) if n1 > 0.5 else 0.0)
    for i in range(_busy(lanes)):
        s = _lane(lanes, i)
        s.pressure = s.p1 * (1 - s.x) if s.choked > 0 else s.pressure


@_inner
def _open_to_wave_speed(lanes: Lanes, n2: float) -> bool:
    """Step up towards a positive critical pressure, and say whether any lane had to."""
    for i in range(_busy(lanes)):
        s = _lane(lanes, i)
        s.x = s.momentum * s.slope / (s.area * s.area * s.area)
    _log(lanes)
    moved = False
    for i in range(_busy(lanes)):
        s = _lane(lanes, i)
        step = s.x / ((n2 + 1) * s.inverse + 3 * s.slope / s.area)
        moves = (s.choked > 0) & (s.x > 1e-4)
        s.pressure += step if moves else 0.0
        moved |= moves
    return moved


@_inner
def _leave_outlet(lanes: Lanes) -> bool:
    """Keep the point at hand as the outlet, and say whether any is collapsed."""
    collapsed = False
    for i in range(_busy(lanes)):
        s = _lane(lanes, i)
        s.low, s.low_area, s.low_slope = s.pressure, s.area, s.slope
        s.low_per_alpha, s.low_root = s.per_alpha, math.sqrt(s.area)
        s.below, s.above, s.missing = s.pressure, math.inf, s.drag * s.length
        collapsed |= s.pressure < 0
    return collapsed


@_inner
def _towards_inlet(lanes: Lanes, n1: float, n2: float, tolerance: float) -> tuple[bool, bool]:
    """Guess the inlet, `high`, from the point at hand. Say whether any is far, and any open."""
    far = opened = False
    for i in range(_busy(lanes)):
        s = _lane(lanes, i)
        root, inverse = math.sqrt(s.area), 1 / s.area
        friction, widening = LAMINAR_FRICTION * root + s.eddy, s.slope * inverse
        speed2 = s.momentum * widening * inverse * inverse
        # A second-order step, because the first derivative vanishes at a choked outlet.
        bending = (n2 + 1 if s.pressure >= 0 else -n1 - 1) * s.inverse
        first = max(1 - speed2, 0.0)
        second = (2 + s.eddy / friction / 2) * widening * first + speed2 * (3 * widening + bending)
        rise = 2 * s.missing * friction * root * inverse * inverse * inverse
        step = rise / (first + math.sqrt(max(first * first + second * rise, 0.0)) + 1e-12)
        # Extrapolate in 1/P, as collapsed airways open ever faster.
        brake = step * s.inverse * min(step * widening, 1.0)
        high = s.pressure + step / (1 + brake if (s.pressure < 0) & (step > 0) else 1.0)
        below, above, here = s.below, s.above, s.pressure
        s.below, s.above = here if s.missing > 0 else below, above if s.missing > 0 else here
        s.high = high if (s.below <= high) & (high <= s.above) else (s.below + s.above) / 2
        far |= abs(step) * widening >= tolerance
        opened |= s.high > 0
    return far, opened


@_inner
def _to_node(lanes: Lanes, node: int) -> None:
    """Move to a Gauss node between `low` and `high`: 0 to 2 lie below no pressure, 3 to 5 above.

    A collapsed stretch is spaced in (1 - P/P1)^-¼, in which it is smooth however deep the collapse.
    """
    share, weight = 0.5 + (node % 3 - 1) * _GAUSS_OFFSET, 8 / 18 if node % 3 == 1 else 5 / 18
    if node == 0:
        for i in range(_busy(lanes)):
            s = _lane(lanes, i)
            s.start = math.sqrt(math.sqrt(s.p1 / (s.p1 - min(s.low, 0.0))))
            s.span = math.sqrt(math.sqrt(s.p1 / (s.p1 - min(s.high, 0.0)))) - s.start
    if node < 3:
        for i in range(_busy(lanes)):
            s = _lane(lanes, i)
            inverse = 1 / (s.start + share * s.span)
            depth = s.p1 * (inverse * inverse) * (inverse * inverse)
            s.pressure, s.step = s.p1 - depth, weight * 4 * depth * inverse * s.span
    else:
        for i in range(_busy(lanes)):
            s = _lane(lanes, i)
            span = max(s.high, 0.0) - max(s.low, 0.0)
            s.pressure, s.step = max(s.low, 0.0) + share * span, weight * span


@_inner
def _add_node(lanes: Lanes, first: bool) -> None:
    """Integrate W = A² / (1.5 + eddy / √A) over pressure, with its turbulent share and slopes."""
    kept = 0.0 if first else 1.0
    for i in range(_busy(lanes)):
        s = _lane(lanes, i)
        root = math.sqrt(s.area)
        inverse = 1 / (LAMINAR_FRICTION * root + s.eddy)
        term = s.step * s.area * root * inverse
        s.plain = kept * s.plain + term * s.area
        s.turbulent = kept * s.turbulent + term * s.area * s.eddy * inverse
        term *= 2 + s.eddy * inverse / 2
        s.by_slope = kept * s.by_slope + term * s.pressure * s.slope
        s.by_alpha = kept * s.by_alpha + term * s.per_alpha
        s.pressure = s.high


@_inner
def _shortfall(lanes: Lanes) -> None:
    """Separating dP/dx = -f / (1 - S²) gives ∫ W d(head) = drag × length. Find what is missing."""
    for i in range(_busy(lanes)):
        s = _lane(lanes, i)
        s.x = LAMINAR_FRICTION * math.sqrt(s.area) + s.eddy
        s.x /= LAMINAR_FRICTION * s.low_root + s.eddy
    _log(lanes)
    for i in range(_busy(lanes)):
        s = _lane(lanes, i)
        s.missing = s.drag * s.length - s.plain + 2 / LAMINAR_FRICTION * s.momentum * s.x


@_inner
def _pass_on(lanes: Lanes, notes: Lanes, trachea: bool) -> None:
    """Note how the inlet at hand depends on this generation, and give its head to the next."""
    for i in range(_busy(lanes)):
        s, note = _lane(lanes, i), _lane(notes, i)
        root, drag = math.sqrt(s.area), s.drag * s.length
        friction = LAMINAR_FRICTION * root + s.eddy
        low_friction = LAMINAR_FRICTION * s.low_root + s.eddy
        inverse = friction / (s.area * s.area * root)
        transfer = s.low_area * s.low_area * s.low_root / low_friction * inverse
        kinetic = s.momentum / (s.low_area * s.low_area)
        speed2 = 1.0 if s.choked > 0 else kinetic * s.low_slope / s.low_area
        # A free outlet keeps its head, of which some is left over. A held one keeps its pressure.
        pull, left_over = 0.0, transfer * (s.head - s.low - kinetic / 2)
        if (s.choked > 0) | trachea:
            pull, left_over = transfer * kinetic / s.low_area, 0.0
            transfer *= 1 - speed2
        s.head = s.pressure + s.momentum / (2 * s.area * s.area) + s.missing * inverse + left_over
        convective = s.momentum * s.eddy * (root - s.low_root) / (friction * low_friction)
        own = (2 * (s.plain + s.missing) - drag + s.turbulent - convective) * inverse
        s.per_flow = own + pull * s.low_area + transfer * s.per_flow
        s.drag, s.eddy, s.pressure = 2 * s.drag, math.sqrt(0.5) * s.eddy, s.head
        note.alpha = -s.by_alpha * inverse - pull * s.low_per_alpha
        note.slope = -s.by_slope * inverse - pull * s.low * s.low_slope
        note.area = -(2 * s.plain + s.turbulent / 2) * inverse - pull * s.low_area
        note.length, note.transfer, note.speed2 = drag * inverse, transfer, speed2


@_inner
def _settle(
    point: Any, head: float, per_own_flow: float, per_mouth: float, tolerance: float
) -> bool:
    """A Newton step in ln Q towards the head that recoil gives. Say whether it was a long one."""
    flow, per_flow = point.flow, per_own_flow + per_mouth * point.mouth_per_flow
    step = (point.recoil - head) / per_flow
    if step > 0:
        point.below = flow
    else:
        point.above = flow
    moved = flow * math.exp(min(max(step, -1.5), 1.0))
    point.flow = moved if point.below <= moved <= point.above else (point.below + point.above) / 2
    point.per_head, point.per_mouth = -1 / per_flow, -per_mouth / per_flow
    return abs(point.flow - flow) >= tolerance * flow


@njit(cache=True, **_OPTIONS)
def _solve(
    trees: NDArray[np.void],
    points: NDArray[np.void],
    queue: NDArray[np.int64],
    tolerance: float,
    per_wall: Floats,
    state: NDArray[np.void],
    notes: NDArray[np.void],
) -> None:
    lanes, generations, served, queued = state[0], notes.size, 0, queue.size
    while served < queued and served < _MAX_STEPS * queue.size:
        taken = min(LANES, queued - served)
        lanes.octets = (taken + 7) // 8
        for i in range(_busy(lanes)):
            s, row = _lane(lanes, i), queue[(served + min(i, taken - 1)) % queue.size]
            point, flow = points[row], points[row].flow
            upper = UPPER_AIRWAY_LOSS_AT_1_L_S * (1e3 * flow) ** UPPER_AIRWAY_EXPONENT
            point.mouth_per_flow = UPPER_AIRWAY_EXPONENT * upper + TISSUE_RESISTANCE * flow
            s.head = s.pressure = upper + TISSUE_RESISTANCE * flow + point.recoil - point.drive
            s.drag = 8 * math.pi * GAS_VISCOSITY * flow * point.stretch
            s.momentum, s.eddy, s.per_flow = GAS_DENSITY * flow * flow, _EDDY_PER_FLOW * flow, 0.0
            s.row, s.tree = row, point.tree
        for g in range(generations):
            for i in range(_busy(lanes)):
                s = _lane(lanes, i)
                airway = trees[int(s.tree) * generations + g]
                s.widest, s.relaxed, s.length = airway.widest, airway.relaxed, airway.length
                s.p1, s.p2 = airway.p1, airway.p2
            n1, n2 = trees[g].n1, trees[g].n2
            chokes = False
            for _ in range(_MAX_STEPS):
                _wall(lanes, n1, n2)
                if chokes:
                    moved = _open_to_wave_speed(lanes, n2)
                else:  # at the trachea the upper airway fixes the static pressure, not the head
                    moved, any_chokes = _towards_head(lanes, 0.5 if g else 0.0, tolerance)
                    if any_chokes and not moved:
                        _collapse_to_wave_speed(lanes, n1)
                        moved = chokes = True
                if not moved:
                    break
            first_node = 0 if _leave_outlet(lanes) else 3
            for attempt in range(_MAX_STEPS):
                far, opened = _towards_inlet(lanes, n1, n2, tolerance)
                if attempt and not far:
                    break
                for node in range(first_node, 6 if opened else 3):
                    _to_node(lanes, node)
                    _wall(lanes, n1, n2)
                    _add_node(lanes, node == first_node)
                _wall(lanes, n1, n2)
                _shortfall(lanes)
            _pass_on(lanes, notes[g], g == 0)
        served += taken
        for i in range(taken):
            s, per_mouth = _lane(lanes, i), 1.0
            row, point = int(s.row), points[int(s.row)]
            for g in range(generations):
                per_mouth *= _lane(notes[g], i).transfer
            if _settle(point, s.head, s.per_flow, per_mouth, tolerance):
                queue[queued % queue.size] = row
                queued += 1
            reach, per_length, fastest = point.per_head, 0.0, -1.0
            for g in range(generations - 1, -1, -1):
                note, column = _lane(notes[g], i), 3 * generations * row + g
                per_wall[column] = reach * note.alpha
                per_wall[column + generations] = reach * note.slope
                per_wall[column + 2 * generations] = reach * note.area
                per_length += reach * note.length
                reach *= note.transfer
                if note.speed2 > fastest:
                    fastest, point.fastest = note.speed2, g
            point.per_length = per_length


def maximal_flows(
    trees: Floats,
    stretch: Floats,
    recoil: Floats,
    drive: Floats,
    guess: Floats,
    tolerance: float = TOLERANCE,
) -> tuple[Floats, NDArray[np.int64], Floats, Floats]:
    """Flow, limiting generation and derivatives at a run of points, shared equally among `trees`.

    A tree has a row of Am, α0 Am, P1, -P2, n1, n2 and length for each generation. At each point
    `stretch` scales the lengths, `drive` (positive) is alveolar pressure at no flow, and `guess` is
    a positive flow. The derivatives are of ln Q: by ln α0, ln α0′ and ln Am of each generation; and
    by ln length, recoil and ln drive.
    """
    size, generations = recoil.size, trees.shape[1]
    points, per_wall = np.zeros(size, _POINT), np.empty((size, 3, generations))
    points["tree"], points["stretch"] = np.arange(size) * len(trees) // size, stretch
    points["recoil"], points["drive"], points["flow"], points["above"] = (
        recoil,
        drive,
        guess,
        np.inf,
    )
    # Points of like recoil choke alike, so that in this order few lanes wait for the others.
    queue, state, notes = recoil.argsort(), np.zeros(1, _STATE), np.zeros(generations, _NOTE)
    _solve(trees.ravel().view(_AIRWAY), points, queue, tolerance, per_wall.ravel(), state, notes)
    per_mouth = points["per_mouth"]
    per_lung = np.array([points["per_length"], per_mouth - points["per_head"], -per_mouth * drive])
    limiting = np.where(per_lung[2] > _EFFORT_INDEPENDENT, EFFORT_LIMITED, points["fastest"])
    return points["flow"], limiting, per_wall, per_lung
