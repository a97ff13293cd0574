"""A synthetic asymmetric lung that empties in time, to validate the airway response.

It is our construction, in the spirit of the third set of Polak 2020, whose table is not published
with the paper. Eighteen segments of unequal depth, volume and recoil empty at their own pace
through shared central airways. Inside a segment an airway of order n has daughters of order n - 1
and n - 1 - Δ. An order has the wall and the air speed of the generation to which the paper maps it.
Such a tree has up to 27 times fewer branches than Weibel's, so each stands for a bundle of airways
of that generation's bore, as long as the generations that it passes. With the fit it shares the
table of walls and the paper's formulas, and no code.

Whatever lies upstream of a point is summed up by its supply curve: the flow that it delivers
against each head, P + ρu²/2, at that point. Daughters' curves add, and an airway bends the curve
and cuts it off at wave speed. Units are SI and pressures transmural.

    python -m benchmarks.airway_horsfield    # the normal lung's flows, beside the symmetric tree's
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numba import njit

from pft_core.airway import Lung, Response
from pft_core.airway.tree import NORMAL_LUNG
from pft_core.common import Floats

DENSITY, VISCOSITY, PA_PER_CMH2O = 1.14, 1.8e-5, 98.0665
ORDERS = np.arange(32)
GENERATION = np.minimum((713 - 23 * ORDERS) / 30, 23)
DELTA = np.clip((ORDERS - 8) // 3, 0, 3)
"""0 in the acinar orders, up to 10, and 3 from order 17."""

Branch = int | tuple[int, "Branch", "Branch"]
"""A segment, by the order of its bronchus, or a central airway's order and daughters."""
_RIGHT_LOWER = (28, 24, (27, 22, (26, 24, (25, 23, 24))))
_RIGHT = (30, (28, 25, (27, 24, 24)), (29, (26, 23, 23), _RIGHT_LOWER))
_LEFT = (30, (28, (27, 25, 24), (26, 23, 23)), (29, 24, (27, 24, (26, 24, 25))))
TRACHEA: Branch = (31, _RIGHT, _LEFT)
SEGMENTS = 18

VOLUME_SD = COMPLIANCE_SD = 0.15
CALIBRE_SD = 0.05
"""Relative, from segment to segment."""
GRAVITY_PA = 150.0
"""A segment's recoil is offset by up to this much either way."""
SCATTER = 0.1
"""α0, α0′ and Am of every order in every segment vary by up to this share."""

_DROPS = np.r_[0, np.geomspace(0.5, 3e4, 59)]
"""How far the head lies below the recoil, where supply curves are kept."""
_RECOILS = 18


@dataclass(frozen=True)
class Anatomy:
    """How one lung departs from the mean. Segments come first, then the central airways."""

    volume: Floats
    compliance: Floats
    recoil_pa: Floats
    calibre: Floats
    scatter: Floats
    """Branch × order × (α0, α0′, Am)."""
    bundled: bool = True
    """If not, a branch is one wide airway with the bundle's laminar loss, and more turbulence."""

    @classmethod
    def drawn(cls, rng: np.random.Generator, unevenness: float = 1.0) -> "Anatomy":
        normal = unevenness * rng.standard_normal((3, SEGMENTS))
        volume = _layout()[2][:SEGMENTS] * np.exp(VOLUME_SD * normal[0])
        return cls(
            volume=volume / volume.sum(),
            compliance=np.exp(COMPLIANCE_SD * normal[1]),
            recoil_pa=unevenness * GRAVITY_PA * rng.uniform(-1, 1, SEGMENTS),
            calibre=np.r_[np.exp(CALIBRE_SD * normal[2]), np.ones(SEGMENTS - 1)],
            scatter=1 + unevenness * SCATTER * rng.uniform(-1, 1, (2 * SEGMENTS - 1, 32, 3)),
        )


class HorsfieldLung:
    """The asymmetric lung that has `lung`'s six parameters on average."""

    def __init__(self, lung: Lung, anatomy: Anatomy, response: Response | None = None) -> None:
        self.lung, self.anatomy = lung, anatomy
        self.airways = _airways(lung, anatomy, response)

    def blow(self) -> tuple[Floats, Floats, Floats]:
        """Exhaled volume (L), flow (L/s) and, by step and segment, the share of VC left."""
        lung, (orders, daughters, _) = self.lung, _layout()
        # Recoil and length depend on volume alone, so a segment's curves can be made beforehand.
        left = 1.05 - np.linspace(1.5**0.5, 0.05**0.5, _RECOILS) ** 2
        supplies = np.array(
            [
                [
                    _segment_supply(self.airways[segment], order, recoil, stretch)
                    for recoil, stretch in zip(row, self._stretch(left), strict=True)
                ]
                for segment, (order, row) in enumerate(
                    zip(orders, self._recoil_pa(left[:, None]).T, strict=False)
                )
            ]
        )
        central = self.airways[np.arange(orders.size), orders]
        capacity_l, now = lung.vc_l * self.anatomy.volume, np.ones(SEGMENTS)
        time_s, steps = 0.002, []
        while time_s < 15 and now @ self.anatomy.volume > 0.002:
            whole = float(now @ self.anatomy.volume)
            recoil = self._recoil_pa(now)
            drive = 24e3 * -math.expm1(-time_s / 0.2) * whole
            flows = 1e3 * _segment_flows(
                supplies,
                np.interp(now, left, np.arange(_RECOILS)),
                recoil,
                central,
                daughters,
                float(self._stretch(whole)),
                drive - recoil @ self.anatomy.volume,
            )
            steps.append((lung.vc_l * (1 - whole), flows.sum(), now))
            if time_s > 1 and flows.sum() < 0.02:
                break
            step_s = min(lung.vc_l * min(0.007, whole / 4) / flows.sum(), time_s / 4)
            time_s, now = time_s + step_s, now - step_s * flows / capacity_l
        volume, flow, shares = map(np.array, zip(*steps, strict=True))
        return volume, flow, shares

    def steady_flow_l_s(self, recoil_pa: float) -> float:
        """Under full drive, with this recoil in every segment and airways at their own length."""
        orders, daughters, _ = _layout()
        supplies = [
            _segment_supply(self.airways[s], orders[s], recoil_pa, 1.0) for s in range(SEGMENTS)
        ]
        flows = _segment_flows(
            np.stack([supplies, supplies], axis=1),
            np.zeros(SEGMENTS),
            np.full(SEGMENTS, recoil_pa),
            self.airways[np.arange(orders.size), orders],
            daughters,
            1.0,
            24e3 - recoil_pa,
        )
        return 1e3 * float(flows.sum())

    def mechanics(self) -> tuple[Floats, Floats, float]:
        """At 0.5 kPa: R and C of a typical airway by generation, and R of all conducting ones."""
        widest, alpha, slope, _, n2, length, bundle = np.moveaxis(self.airways, -1, 0)
        p2 = n2 * (1 - alpha) / slope
        gap = widest * (1 - alpha) * (1 + 500 / p2) ** -n2
        single = 12 * np.pi * VISCOSITY * length * bundle / (widest - gap) ** 2
        conducting = single * (GENERATION < 16.5)
        orders, daughters, _ = _layout()
        within = np.zeros((SEGMENTS, 32))
        for n in ORDERS[GENERATION < 16.5]:
            major, minor = within[:, n - 1], within[:, n - 1 - DELTA[n]]
            within[:, n] = conducting[:SEGMENTS, n] + major * minor / (major + minor + 1e-30)
        totals = list(within[np.arange(SEGMENTS), orders[:SEGMENTS]])
        for branch, (one, other) in enumerate(daughters, SEGMENTS):
            totals.append(
                conducting[branch, orders[branch]] + 1 / (1 / totals[one] + 1 / totals[other])
            )
        resistance, compliance = (
            np.exp(np.interp(np.arange(24), GENERATION[:0:-1], np.log(each).mean(axis=0)[:0:-1]))
            for each in (single, length * n2 * gap / (p2 + 500))
        )
        return resistance, compliance, totals[-1]

    def _recoil_pa(self, left: Floats) -> Floats:
        lung, knee = self.lung, self.lung.vtr_fraction
        stiff = (1.05 - knee) * np.log((1.05 - knee) / (1.05 - np.maximum(left, knee)))
        inflation_l = lung.vc_l * (np.minimum(left, knee) + stiff) - lung.v0_above_rv_l
        elastic = 1e3 * inflation_l / (lung.cst_l_kpa * self.anatomy.compliance)
        return elastic + self.anatomy.recoil_pa

    def _stretch(self, left: Floats | float) -> Floats:
        rv_l, vc_l = self.lung.rv_l, self.lung.vc_l
        return np.cbrt((rv_l + left * vc_l) / (0.75 * (rv_l + vc_l)))


@cache
def _terminals(order: int) -> int:
    return 1 if order <= 1 else _terminals(order - 1) + _terminals(order - 1 - DELTA[order])


@cache
def _layout() -> tuple[np.ndarray, np.ndarray, Floats]:
    """Order and share of the lung of each branch, and the daughters of each central one."""
    segments: list[int] = []
    central: list[tuple[int, int, int]] = []

    def number(branch: Branch) -> int:
        if isinstance(branch, int):
            segments.append(branch)
            return len(segments) - 1
        central.append((branch[0], number(branch[1]), number(branch[2])))
        return SEGMENTS + len(central) - 1

    number(TRACHEA)
    served = [_terminals(order) for order in segments]
    for _, one, other in central:
        served.append(served[one] + served[other])
    rows = np.array(central)
    return np.r_[segments, rows[:, 0]], rows[:, 1:].copy(), np.array(served) / served[-1]


@cache
def _reached() -> Floats:
    """The share of the lung whose air passes an airway of each order."""
    orders, _, share = _layout()
    within = np.bincount(orders[:SEGMENTS], share[:SEGMENTS], ORDERS.size)
    for n in ORDERS[:1:-1]:
        for daughter in (n - 1, n - 1 - DELTA[n]):
            within[daughter] += within[n] * _terminals(daughter) / _terminals(n)
    within[0] = 1
    return within + np.bincount(orders[SEGMENTS:], share[SEGMENTS:])


def _airways(lung: Lung, anatomy: Anatomy, response: Response | None) -> Floats:
    """Am, α0, α0′, n1, n2, length and number of airways of a bundle: branch × order × property."""
    g = GENERATION
    alpha, slope, n1, n2, area, length = (
        np.exp(np.interp(g, np.arange(24), np.log(column))) for column in NORMAL_LUNG.T
    )
    k = (0.0196 * g + 1.05) / (1 + np.exp(lung.p_a1 * g + lung.p_a2)) - 0.0174 * g + 0.7
    if response:
        k = k * (1 - response.ps * np.exp(-(((g - response.pg) / response.pw) ** 2)))
    k = k * anatomy.calibre[:, None]
    orders, _, share = _layout()
    terminals = np.array([_terminals(order) for order in ORDERS])
    share = share[:, None] * terminals / terminals[orders, None]
    bundle, length = 2**g * share, length * (23 / 30) / _reached()
    if not anatomy.bundled:
        bundle, length = np.ones(1), length * bundle
    by_alpha, by_slope, by_area = np.moveaxis(anatomy.scatter, -1, 0)
    columns = (
        1e-4 * area * share * lung.p_l**2 * by_area,
        np.minimum(alpha * k * by_alpha, 0.98),
        slope / PA_PER_CMH2O * k**2 * by_slope,
        *(n1, n2, 1e-2 * length * lung.p_l, bundle),
    )
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


@njit(cache=True)
def _wall(airway: Floats, pressure: float) -> tuple[float, float]:
    """Area and its derivative by pressure."""
    widest, alpha, slope, n1, n2 = airway[0], airway[1], airway[2], airway[3], airway[4]
    if pressure < 0:
        depth = n1 * alpha / slope - pressure
        area = widest * alpha * (1 + pressure / depth) ** n1
        return area, n1 * area / depth
    depth = n2 * (1 - alpha) / slope + pressure
    gap = widest * (1 - alpha) * (1 - pressure / depth) ** n2
    return widest - gap, n2 * gap / depth


@njit(cache=True)
def _outlet(airway: Floats, stretch: float, flow: float, head: float) -> tuple[float, float]:
    """Head and pressure after one airway, or NaN if it cannot carry this flow below wave speed."""
    pressure, remaining, bundle = head, airway[5] * stretch, airway[6]
    for _ in range(1000):
        area, slope = _wall(airway, pressure)
        kinetic = DENSITY * (flow / area) ** 2
        subcritical = 1 - kinetic * slope / area
        if subcritical <= 1e-3 or pressure < -1e5:
            break
        excess = pressure + kinetic / 2 - head
        if excess > 1e-3 * kinetic + 1e-6:
            pressure -= excess / subcritical
        elif remaining <= 0:
            return head, pressure - excess / subcritical
        else:  # a step in which the area hardly changes, with the friction at its middle
            reynolds = 2 * DENSITY * flow / (VISCOSITY * math.sqrt(math.pi * area * bundle))
            friction = 8 * math.pi * VISCOSITY * flow * bundle / area**2 * (1.5 + 0.0035 * reynolds)
            taper = friction / subcritical * slope / area
            step = min(remaining, 0.04 / max(taper, 1e-9))
            head, remaining = head - friction * step * (1 + 1.15 * taper * step), remaining - step
            pressure -= friction * step / subcritical
    return math.nan, math.nan


@njit(cache=True)
def _passed(airway: Floats, stretch: float, top: float, supply: Floats, static: bool) -> Floats:
    """For each of `_DROPS` at an airway's outlet, the drop at its inlet, where `supply` holds."""
    inlet, outlet = np.zeros(_DROPS.size + 10), np.zeros(_DROPS.size + 10)
    count, choking, halvings, node = 1, math.inf, 0, 0
    while halvings < 10 and node < _DROPS.size - 1:
        if choking == math.inf:
            node += 1
            drop, flow = _DROPS[node], supply[node]
        else:
            halvings += 1
            drop = (inlet[count - 1] + choking) / 2
            share = (drop - _DROPS[node - 1]) / (_DROPS[node] - _DROPS[node - 1])
            flow = supply[node - 1] + share * (supply[node] - supply[node - 1])
        head, pressure = _outlet(airway, stretch, flow, top - drop)
        if math.isnan(head):
            choking = drop
        else:
            inlet[count] = drop
            outlet[count] = max(top - (pressure if static else head), outlet[count - 1])
            count += 1
    return np.interp(_DROPS, outlet[:count], inlet[:count])


@njit(cache=True)
def _segment_supply(airways: Floats, order: int, recoil: float, stretch: float) -> Floats:
    supplies = np.zeros((order + 1, _DROPS.size))
    for n in range(1, order + 1):
        # The last airways open into the alveoli, which give any flow for next to no loss of head.
        joined = supplies[n - 1] + supplies[n - 1 - DELTA[n]] if n > 1 else 1e-7 * _DROPS
        supplies[n] = np.interp(_passed(airways[n], stretch, recoil, joined, False), _DROPS, joined)
    return supplies[order]


@njit(cache=True)
def _segment_flows(
    tables: Floats,
    position: Floats,
    recoil: Floats,
    airways: Floats,
    daughters: np.ndarray,
    stretch: float,
    pleural: float,
) -> Floats:
    """Each segment's flow at this instant, when it lies at `position` in its table of supplies."""
    branches = len(airways)
    supplies, inlets = np.zeros((branches, _DROPS.size)), np.zeros((branches, _DROPS.size))
    top = np.zeros(branches)
    for s in range(SEGMENTS):
        row = min(int(position[s]), tables.shape[1] - 2)
        share, top[s] = position[s] - row, recoil[s]
        supplies[s] = (1 - share) * tables[s, row] + share * tables[s, row + 1]
    for b in range(SEGMENTS, branches):
        one, other = daughters[b - SEGMENTS]
        top[b] = max(top[one], top[other])
        joined = np.interp(_DROPS - top[b] + top[one], _DROPS, supplies[one])
        joined += np.interp(_DROPS - top[b] + top[other], _DROPS, supplies[other])
        inlets[b] = _passed(airways[b], stretch, top[b], joined, b == branches - 1)
        supplies[b] = np.interp(inlets[b], _DROPS, joined)
    mouth_l_s = 1e3 * supplies[-1]
    needed = 109 * mouth_l_s**1.68 + 28 * mouth_l_s + _DROPS
    drops, flows = np.zeros(branches), np.zeros(SEGMENTS)
    drops[-1] = np.interp(top[-1] + pleural, needed, _DROPS)
    for b in range(branches - 1, SEGMENTS - 1, -1):
        for daughter in daughters[b - SEGMENTS]:
            drops[daughter] = np.interp(drops[b], _DROPS, inlets[b]) - top[b] + top[daughter]
    for s in range(SEGMENTS):
        flows[s] = np.interp(drops[s], _DROPS, supplies[s])
    return flows


def main() -> None:
    normal = Lung(2.5, 4.5, 1, -0.032, 0.836, 3, 0, 0.5)
    even = HorsfieldLung(normal, Anatomy.drawn(np.random.default_rng(0), unevenness=0))
    for cmh2o, symmetric in ((2, 1.50), (5, 3.37), (10, 5.73), (20, 8.63)):
        flow = even.steady_flow_l_s(cmh2o * PA_PER_CMH2O)
        print(f"recoil {cmh2o:2} cmH2O: {flow:.2f} L/s, symmetric {symmetric:.2f}")


if __name__ == "__main__":
    main()
