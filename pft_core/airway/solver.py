"""Maximal flow through a symmetric tree of compliant airways (Lambert 1982), compiled.

The solver marches from the mouth to the alveoli and finds the head, P + ρu²/2, that a given flow
needs. An airway that would have to run faster than its wave speed chokes: it keeps its critical
pressure and is deaf to everything nearer the mouth. The head needed rises steadily with flow, so
Newton's method finds the flow at which it equals the recoil pressure. That is the largest flow
with S < 1 everywhere. The march also yields every derivative, by the implicit function theorem.

Units are SI, pressures are transmural, and areas are the total of a generation. All compiled code
and its constants stay in this one file, because numba's cache does not notice changes in others.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from pft_core.common import Floats

GAS_DENSITY = 1.14
GAS_VISCOSITY = 1.8e-5
LAMINAR_FRICTION = 1.5
TURBULENT_FRICTION = 0.0035
TISSUE_RESISTANCE = 0.028e6
UPPER_AIRWAY_LOSS_AT_1_L_S = 109.0
UPPER_AIRWAY_EXPONENT = 1.68

EFFORT_LIMITED = -1
# Viscous limitation never quite reaches wave speed. Flow counts as limited by the airways once
# 1% more drive gives less than this many per cent more flow.
_EFFORT_INDEPENDENT = 0.1

# Each search ends with one more Newton step, so the error is near the square of its tolerance.
_AREA_TOLERANCE = 1e-2
_FLOW_TOLERANCE = 1e-2
_HARDLY = 0.08
_MAX_STEPS = 60
_GAUSS_NODES = (0.5 - math.sqrt(0.15), 0.5, 0.5 + math.sqrt(0.15))
_GAUSS_WEIGHTS = (5 / 18, 8 / 18, 5 / 18)

# Columns of the march's record: how a generation's inlet head depends on the logarithm of its α0,
# α0′, Am and length and on its outlet head; then S² at its outlet.
_ALPHA, _SLOPE, _AREA, _LENGTH, _TRANSFER, _SPEED = range(6)

_FAST = {"arcp", "contract", "nsz"}
_compiled = njit(cache=True, error_model="numpy", fastmath=_FAST)
_inlined = njit(error_model="numpy", fastmath=_FAST, forceinline=True)


class _Wall(NamedTuple):
    widest: float
    relaxed: float
    p1: float
    p2: float  # its magnitude
    n1: float
    n2: int


@_inlined
def _small_power(base: float, exponent: int) -> float:
    """A power below 16 without a loop; the general routine would cost a third of the run."""
    square = base * base
    fourth = square * square
    low = (base if exponent & 1 else 1.0) * (square if exponent & 2 else 1.0)
    return low * (fourth if exponent & 4 else 1.0) * (fourth * fourth if exponent & 8 else 1.0)


@_inlined
def _power(base: float, exponent: float) -> float:
    if exponent == 1:
        return base
    if exponent == 2:
        return base * base
    return math.sqrt(base) if exponent == 0.5 else math.exp(exponent * math.log(base))


@_inlined
def _area_and_slope(wall: _Wall, pressure: float) -> tuple[float, float]:
    if pressure >= 0:
        inverse = 1 / (wall.p2 + pressure)
        gap = (wall.widest - wall.relaxed) * _small_power(wall.p2 * inverse, wall.n2)
        return wall.widest - gap, wall.n2 * gap * inverse
    inverse = 1 / (wall.p1 - pressure)
    squeeze = wall.p1 * inverse
    area = wall.relaxed * _power(squeeze, wall.n1)
    return area, wall.n1 * area * inverse


@_inlined
def _area_per_log_alpha(wall: _Wall, pressure: float, area: float, slope: float) -> float:
    if pressure < 0:
        return area - pressure * slope
    return wall.relaxed / (wall.widest - wall.relaxed) * (wall.widest - area + pressure * slope)


@_compiled
def _critical_pressure(wall: _Wall, momentum: float) -> float:
    """The pressure at which the flow, given as `momentum` = ρQ², runs at wave speed."""
    speed2 = momentum * wall.n1 / (wall.p1 * wall.relaxed**2)
    if speed2 < 1:
        return wall.p1 * (1 - speed2 ** (-1 / (2 * wall.n1 - 1))) if wall.n1 > 0.5 else -math.inf
    pressure = 0.0
    for _ in range(_MAX_STEPS):
        area, slope = _area_and_slope(wall, pressure)
        log_speed2 = math.log(momentum * slope / area**3)
        if log_speed2 < 1e-4:
            break
        pressure += log_speed2 / ((wall.n2 + 1) / (wall.p2 + pressure) + 3 * slope / area)
    return pressure


@_inlined
def _junction(wall: _Wall, momentum: float, head: float) -> tuple[float, float, float, bool]:
    """Pressure, area and dA/dP at an outlet with this head, and whether it chokes instead."""
    # Head is convex in pressure, so from above Newton's method passes wave speed only if it must.
    pressure = head
    for _ in range(_MAX_STEPS):
        area, slope = _area_and_slope(wall, pressure)
        inverse = 1 / area
        kinetic = momentum * inverse * inverse
        subcritical = 1 - kinetic * slope * inverse
        if subcritical <= 0:
            break
        excess = pressure + kinetic / 2 - head
        if excess * slope * inverse < _AREA_TOLERANCE * subcritical:
            return pressure, area, slope, False
        pressure -= excess / subcritical
    pressure = _critical_pressure(wall, momentum)
    area, slope = _area_and_slope(wall, pressure)
    return pressure, area, slope, True


@_inlined
def _friction_integrals(
    wall: _Wall, eddy: float, low: float, high: float, root_low: float, root_high: float
) -> tuple[float, float, float, float]:
    """Integrals over pressure of W = A² / (1.5 + eddy / √A) and of what its derivatives need.

    They are of W, of its turbulent share, and of dW/d ln α0′ and dW/d ln α0. A collapsed stretch
    is integrated over √A, in which it is smooth however deep the collapse.
    """
    plain = turbulent = per_slope = per_alpha = 0.0
    for part in range(0 if low < 0 else 1, 2 if high > 0 else 1):
        for node in range(3):
            if part == 0:
                span = min(root_high, math.sqrt(wall.relaxed)) - root_low
                root = root_low + span * _GAUSS_NODES[node]
                area = root * root
                depth = wall.relaxed / area
                depth = wall.p1 * _power(depth, 1 / wall.n1)
                pressure, slope = wall.p1 - depth, wall.n1 * area / depth
                span *= 2 * root / slope
            else:
                span = high - max(low, 0.0)
                pressure = high - span * _GAUSS_NODES[node]
                area, slope = _area_and_slope(wall, pressure)
                root = math.sqrt(area)
            inverse = 1 / (LAMINAR_FRICTION * root + eddy)
            term = _GAUSS_WEIGHTS[node] * span * area * root * inverse
            plain += term * area
            turbulent += term * area * eddy * inverse
            term *= 2 + eddy * inverse / 2
            per_slope += term * pressure * slope
            per_alpha += term * _area_per_log_alpha(wall, pressure, area, slope)
    return plain, turbulent, per_slope, per_alpha


@_inlined
def _stride(
    wall: _Wall,
    momentum: float,
    eddy: float,
    drag: float,
    outlet: tuple[float, float, float],
    record: Floats,
) -> tuple[float, float]:
    """`_climb` in closed form for an airway that hardly tapers, as most peripheral ones do.

    The head is infinite if this airway tapers too much for that.
    """
    pressure, area, slope = outlet
    root, inverse = math.sqrt(area), 1 / area
    friction = LAMINAR_FRICTION * root + eddy
    rise = drag * friction * root * inverse**3
    order = 2 + eddy / friction / 2
    per_area = -rise * order * inverse / (1 - record[_SPEED])
    taper = -per_area * slope
    if not (taper < _HARDLY and record[_SPEED] < _HARDLY):
        return math.inf, 0.0
    transfer = 1 / (1 + taper)
    record[_ALPHA] = transfer * per_area * _area_per_log_alpha(wall, pressure, area, slope)
    record[_SLOPE] = transfer * per_area * pressure * slope
    record[_AREA] = transfer * per_area * area
    record[_LENGTH] = transfer * rise
    record[_TRANSFER] = transfer
    head = pressure + momentum * inverse**2 / 2 + rise / (1 + taper / 2)
    return head, record[_LENGTH] * (order - 3) - record[_AREA]


@_inlined
def _climb(
    wall: _Wall,
    momentum: float,
    eddy: float,
    drag: float,
    outlet: tuple[float, float, float],
    record: Floats,
) -> tuple[float, float]:
    """Inlet head of one generation and its derivative by ln Q; the others go into `record`.

    Separating dP/dx = -f / (1 - S²) gives ∫ W d(head) = `drag`, solved for the upper limit.
    """
    low, area, slope = outlet
    root_low = root = math.sqrt(area)
    friction_low = friction = LAMINAR_FRICTION * root + eddy
    weight_low = weight = area * area * root / friction
    pressure, below, above = low, low, math.inf
    missing = drag
    plain = turbulent = per_slope = per_alpha = 0.0
    for attempt in range(_MAX_STEPS):
        # A second-order step, because the first derivative vanishes at a choked outlet.
        widening = slope / area
        speed2 = momentum * widening / (area * area)
        bending = (
            (wall.n2 + 1) / (wall.p2 + pressure)
            if pressure >= 0
            else -(wall.n1 + 1) / (wall.p1 - pressure)
        )
        first = max(1 - speed2, 0.0)
        second = (2 + eddy / friction / 2) * widening * first + speed2 * (3 * widening + bending)
        rise = 2 * missing / weight
        step = rise / (first + math.sqrt(max(first * first + second * rise, 0.0)))
        if attempt > 0 and abs(step) * widening < _AREA_TOLERANCE:
            break
        if pressure < 0 and step > 0:  # extrapolate in 1/P: collapsed airways open ever faster
            step /= 1 + step / (wall.p1 - pressure) * min(step * widening, 1.0)
        pressure += step
        if not below <= pressure <= above:
            pressure = (below + above) / 2
        area, slope = _area_and_slope(wall, pressure)
        root = math.sqrt(area)
        friction = LAMINAR_FRICTION * root + eddy
        weight = area * area * root / friction
        plain, turbulent, per_slope, per_alpha = _friction_integrals(
            wall, eddy, low, pressure, root_low, root
        )
        missing = drag - plain + 2 * momentum / LAMINAR_FRICTION * math.log(friction / friction_low)
        if missing > 0:
            below = pressure
        else:
            above = pressure
    inverse = 1 / weight
    record[_ALPHA] = -per_alpha * inverse
    record[_SLOPE] = -per_slope * inverse
    record[_AREA] = -(2 * plain + turbulent / 2) * inverse
    record[_LENGTH] = drag * inverse
    record[_TRANSFER] = weight_low * inverse
    convective = momentum * eddy * (root - root_low) / (friction * friction_low)
    per_flow = (2 * (plain + missing) - drag + turbulent - convective) * inverse
    return pressure + momentum / (2 * area * area) + missing * inverse, per_flow


@_compiled
def _march(
    tree: Floats, stretch: float, flow: float, pleural: float, record: Floats
) -> tuple[float, float, float]:
    """Alveolar head that `flow` needs, and its derivatives by ln Q and by mouth pressure."""
    momentum = GAS_DENSITY * flow * flow
    upper_loss = UPPER_AIRWAY_LOSS_AT_1_L_S * (1e3 * flow) ** UPPER_AIRWAY_EXPONENT
    head = upper_loss + TISSUE_RESISTANCE * flow - pleural
    per_flow = UPPER_AIRWAY_EXPONENT * upper_loss + TISSUE_RESISTANCE * flow
    per_mouth = 1.0
    drag = 8 * math.pi * GAS_VISCOSITY * flow * stretch
    eddy = TURBULENT_FRICTION * 2 * GAS_DENSITY * flow / (GAS_VISCOSITY * math.sqrt(math.pi))
    for generation in range(tree.shape[0]):
        row, noted = tree[generation], record[generation]
        wall = _Wall(row[0], row[1], row[2], row[3], row[4], int(row[5]))
        if generation == 0:  # the upper airway fixes the static pressure here, not the head
            pressure = max(head, _critical_pressure(wall, momentum))
            area, slope = _area_and_slope(wall, pressure)
            choked = pressure > head
        else:
            pressure, area, slope, choked = _junction(wall, momentum, head)
        kinetic = momentum / (area * area)
        noted[_SPEED] = 1.0 if choked else kinetic * slope / area
        outlet = pressure, area, slope
        inlet, own_per_flow = _stride(wall, momentum, eddy, drag * row[6], outlet, noted)
        if inlet == math.inf:
            inlet, own_per_flow = _climb(wall, momentum, eddy, drag * row[6], outlet, noted)
        transfer = noted[_TRANSFER]
        if choked or generation == 0:
            pull = transfer * kinetic / area
            noted[_ALPHA] -= pull * _area_per_log_alpha(wall, pressure, area, slope)
            noted[_SLOPE] -= pull * pressure * slope
            noted[_AREA] -= pull * area
            own_per_flow += pull * area
            transfer *= 1 - noted[_SPEED]
            noted[_TRANSFER] = transfer
            head = inlet
        else:
            head = inlet + transfer * (head - pressure - kinetic / 2)
        per_flow = own_per_flow + transfer * per_flow
        per_mouth *= transfer
        drag *= 2
        eddy *= math.sqrt(0.5)
    return head, per_flow, per_mouth


@_compiled
def _solve(
    tree: Floats, stretch: float, recoil: float, drive: float, flow: float, record: Floats
) -> tuple[float, float, float]:
    """Maximal flow from a first guess, d(head)/d ln Q and d(head)/d(mouth pressure)."""
    below, above = 0.0, math.inf
    per_flow = per_mouth = 1.0
    for _ in range(_MAX_STEPS):
        head, per_flow, per_mouth = _march(tree, stretch, flow, drive - recoil, record)
        step = (recoil - head) / per_flow
        if abs(step) < _FLOW_TOLERANCE:
            return flow * math.exp(step), per_flow, per_mouth
        if head < recoil:
            below = flow
        else:
            above = flow
        flow *= math.exp(min(max(step, -1.5), 1.0))
        if not below < flow < above:
            flow = math.sqrt(below * above)
    return flow, per_flow, per_mouth


@_compiled
def maximal_flows(
    trees: Floats, stretch: Floats, recoil: Floats, drive: Floats, guess: Floats
) -> tuple[Floats, NDArray[np.int64], Floats, Floats]:
    """Flow, limiting generation and derivatives at a run of lung volumes.

    A tree has a row of Am, α0 Am, P1, -P2, n1, n2 and length for each generation. At each volume,
    `stretch` scales the lengths and `drive` (positive) is alveolar pressure at no flow. `recoil`
    and `guess` run through the volumes once for each lung, and each tree takes an equal share of
    them. A guess is a positive flow, whose error at the volume before is taken to persist. The
    derivatives are of ln Q: by ln α0, ln α0′ and ln Am; and by ln length, recoil and ln drive.
    """
    points, generations = recoil.size, trees.shape[1]
    flow = np.empty(points)
    limiting = np.empty(points, np.int64)
    per_wall = np.empty((points, 3, generations))
    per_lung = np.empty((3, points))
    record = np.empty((generations, 6))
    correction = 1.0
    for i in range(points):
        tree, volume = trees[i * trees.shape[0] // points], i % drive.size
        if volume == 0:
            correction = 1.0
        flow[i], per_flow, per_mouth = _solve(
            tree, stretch[volume], recoil[i], drive[volume], guess[i] * correction, record
        )
        correction = flow[i] / guess[i]
        reach, per_length, fastest = -1 / per_flow, 0.0, generations - 1
        for generation in range(generations - 1, -1, -1):
            for column in range(3):
                per_wall[i, column, generation] = reach * record[generation, column]
            per_length += reach * record[generation, _LENGTH]
            reach *= record[generation, _TRANSFER]
            if record[generation, _SPEED] > record[fastest, _SPEED]:
                fastest = generation
        per_lung[0, i] = per_length
        per_lung[1, i] = (1 - per_mouth) / per_flow
        per_lung[2, i] = per_mouth * drive[volume] / per_flow
        limiting[i] = EFFORT_LIMITED if per_lung[2, i] > _EFFORT_INDEPENDENT else fastest
    return flow, limiting, per_wall, per_lung
