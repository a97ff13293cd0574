"""Synthetic visits with a known airway response. The fit is told nothing of how they are made."""

from dataclasses import astuple, dataclass, replace
from functools import partial

import numpy as np

from benchmarks.airway_horsfield import Anatomy, HorsfieldLung
from pft_core.airway import Lung, Response, plausible_lung, simulate_blow
from pft_core.airway.model import residual_volume_l
from pft_core.airway.tree import percent_change
from pft_core.common import Floats, Sex

NOISE_L_S = 0.01
CURVE_POINTS = 256
SITES = {"conducting": (3.0, 16.0), "acinar": (17.0, 23.0)}
Curve = tuple[Floats, Floats]


@dataclass(frozen=True)
class Design:
    """How a set of pairs is made."""

    scatter: float = 0.1
    sites: tuple[str | None, ...] = ("conducting",)
    blows: int = 1
    variation: float = 0.0
    knows_vc: bool = True
    regions: int = 1
    """Flow is the mean of this many unlike lungs, which no symmetric tree can imitate exactly."""
    more_fvc: bool = False
    """Post exhales 5-10% more, for one of four reasons."""
    obstructed: bool = False
    """From healthy to severe emphysema, and up to three times as compliant as the other lungs."""
    asymmetric: bool = False
    bundled: bool = True


_VARIED = Design(sites=("conducting", None), blows=3, variation=1.0, knows_vc=False)
DESIGNS = {
    "InvM": Design(scatter=0.0),
    "SymM": Design(),
    "AsymM": Design(asymmetric=True),
    "AsymM-wide": Design(asymmetric=True, bundled=False),
    "Varied-1": replace(_VARIED, blows=1),
    "Varied-3": _VARIED,
    "Uneven-3": replace(_VARIED, sites=("conducting",), scatter=0.2, regions=4),
    "Acinar-3": replace(_VARIED, sites=("acinar",), obstructed=True),
    "Obstructed-3": replace(_VARIED, sites=("conducting",), obstructed=True),
    "Larger-3": replace(_VARIED, sites=("conducting",), more_fvc=True),
}


@dataclass(frozen=True)
class Pair:
    """A synthetic visit."""

    pre: list[Curve]
    post: list[Curve]
    rv_l: float
    slow_vc_l: float | None
    truth: Floats
    """ps, pg, pw and the total δR, then δR and δC of each generation."""


def draw_pair(design: Design, site: str | None, seed: int, index: int) -> Pair:
    """A random adult, with a response at `site` or with none."""
    rng = np.random.default_rng((seed, [*SITES, None].index(site), index))
    sex = Sex.MALE if rng.random() < 0.5 else Sex.FEMALE
    age = rng.uniform(20, 70)
    height_cm = rng.uniform(163, 190) - (13 if sex == Sex.FEMALE else 0)
    vc_l = rng.uniform(3.5, 6.0) if sex == Sex.MALE else rng.uniform(2.5, 4.5)
    six = rng.uniform([0.8, -0.05, 0.4, 1.5, -0.5, 0.3], [1.25, 0.15, 2.5, 5.0, 0.0, 0.8])
    lung = Lung(residual_volume_l(sex, age, height_cm), vc_l, *six)
    if design.obstructed:
        lung = plausible_lung(sex, age, height_cm, vc_l, severity=rng.random())
    response = Response(
        rng.uniform(0.1, 0.4), rng.uniform(*SITES[site or "conducting"]), rng.uniform(2, 7)
    )
    response = response if site else replace(response, ps=0.0)
    if design.asymmetric:
        anatomy = replace(Anatomy.drawn(rng), bundled=design.bundled)
        states = [HorsfieldLung(lung, anatomy, state) for state in (response, None)]
        pre, post = ([_recorded([state.blow()[:2]], rng)] for state in states)
        mechanics = [state.mechanics() for state in states]
    else:
        scatters = 1 + design.scatter * rng.uniform(-1, 1, (design.regions, 3, 24))
        blows = partial(_blows, design=design, scatters=scatters, rng=rng)
        before, volume_gain, flow_gain = lung, 1.0, 1.0
        if design.more_fvc:
            before, volume_gain, flow_gain = _smaller(lung, 1 / rng.uniform(1.05, 1.1), index % 4)
        pre = [(volume_gain * v, flow_gain * flow) for v, flow in blows(before, response)]
        post = blows(lung, None)
        trees = [lung.tree(state, scatters.mean(axis=0)) for state in (response, None)]
        mechanics = [
            (r, c, r[:17].sum()) for r, c in (t.resistance_and_compliance() for t in trees)
        ]
    resistance, compliance, total = map(percent_change, *mechanics)
    truth = np.r_[astuple(response), total, resistance, compliance]
    return Pair(pre, post, lung.rv_l, vc_l if design.knows_vc else None, truth)


def _smaller(lung: Lung, share: float, reason: int) -> tuple[Lung, float, float]:
    """The lung that exhales `share` of the VC, and the factors on its volumes and flows."""
    lost_l, vc_l = (1 - share) * lung.vc_l, share * lung.vc_l
    trapped = replace(
        lung,
        rv_l=lung.rv_l + lost_l,
        vc_l=vc_l,
        v0_above_rv_l=lung.v0_above_rv_l - lost_l,
        vtr_fraction=1 - (1 - lung.vtr_fraction) / share,
    )
    shallow_breath, sensor_gain, stiffer = (
        (replace(lung, vc_l=vc_l), 1, 1),
        (lung, share, share),
        (lung, share, 1),
    )
    return ((trapped, 1, 1), shallow_breath, sensor_gain, stiffer)[reason]


def _blows(
    lung: Lung,
    response: Response | None,
    design: Design,
    scatters: Floats,
    rng: np.random.Generator,
) -> list[Curve]:
    compliances = lung.cst_l_kpa * np.exp(
        0.15 * (np.arange(design.regions) - (design.regions - 1) / 2)
    )
    curves = []
    for _ in range(design.blows):
        blow = partial(
            simulate_blow, variation=design.variation, seed=int(rng.integers(2**32)), rate_hz=500
        )
        regions = [
            blow(replace(lung, cst_l_kpa=compliance), response, scatter=scatter)
            for compliance, scatter in zip(compliances, scatters, strict=True)
        ]
        curves.append(_recorded([(each.volume_l, each.flow_l_s) for each in regions], rng))
    return curves


def _recorded(regions: list[Curve], rng: np.random.Generator) -> Curve:
    volume = np.linspace(0, min(volume[-1] for volume, _ in regions), CURVE_POINTS)
    flow = np.mean([np.interp(volume, *region) for region in regions], axis=0)
    return volume, flow + NOISE_L_S * rng.standard_normal(CURVE_POINTS)
