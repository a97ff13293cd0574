"""Which cycles are quiet breathing. Each cycle gets the first rule that it breaks."""

from dataclasses import dataclass

import numpy as np

from pft_core.common import Floats
from pft_core.findings import Broken
from pft_core.plethysmography.cycles import Cycles
from pft_core.plethysmography.options import LoopOptions
from pft_core.plethysmography.shutter import Spell, find_spells, touched_cycles
from pft_core.tidal import Mask, median

EDGE_FLOW = 0.3  # of the cycle's mean flow; more at an end of the file means a part is missing
ROUNDING = 1e-9  # a value on a limit is within it
OPENING_BREATHS = 5
_NOT_AT_REST = "resistance is no longer that of rest"
_AFTER_DEEP = Broken("after_a_deep_breath", f"after a deep breath: {_NOT_AT_REST}")
_AFTER_SHUTTER = Broken("after_the_shutter", f"after the shutter: {_NOT_AT_REST}")
LATE_RULES = _AFTER_DEEP.rule, _AFTER_SHUTTER.rule


@dataclass(frozen=True, eq=False)
class Selection:
    """`broken` has None for each loop that counts.

    `quiet` also marks quiet breaths that come too late to count, and `forced` the shutter phases,
    deep breaths and pants, after which the subject may rest at another level.
    """

    broken: list[Broken | None]
    quiet: Mask
    forced: Mask
    spells: list[Spell]


def select(cycles: Cycles, pressure_kpa: Floats | None, options: LoopOptions) -> Selection:
    """Quiet breaths count until the first deep breath or shutter, which lowers resistance."""
    rate = 60 / cycles.duration_s
    panting = rate > options.max_rate_per_min + ROUNDING
    spells = find_spells(cycles, ~panting, pressure_kpa)
    blocked, cut = touched_cycles(cycles, spells), cut_off(cycles)
    closures = [spell.start for spell in spells if spell.shutter]
    after_shutter = cycles.bounds[:-1] >= min(closures, default=np.inf)
    # Pants can outnumber quiet breaths, so they have no say in what is usual.
    usual_l = usual_volume_l(cycles, ~(panting | blocked | cut), after_shutter, options)
    limit_l = options.sigh_ratio * usual_l + ROUNDING
    deep = cycles.deepest_l > limit_l
    # The recording may open with the way down from a deep breath, which is no cycle.
    opens_deep = np.ptp(cycles.volume_l[: cycles.bounds[0] + 1]) > limit_l
    after_deep = (np.cumsum(deep) > 0) | opens_deep

    broken: list[Broken | None] = []
    for at, (in_l, out_l) in enumerate(zip(cycles.inspired_l, cycles.expired_l, strict=True)):
        vt_l = (in_l + out_l) / 2
        if blocked[at]:
            broken.append(Broken("shutter_phase", "shutter phase: efforts without flow"))
        elif cut[at]:
            broken.append(
                Broken("incomplete", "incomplete: cut off by the start or end of the recording")
            )
        elif panting[at]:
            broken.append(Broken("panting", f"panting: {rate[at]:.0f} breaths a minute"))
        elif deep[at]:
            broken.append(
                Broken("sigh", f"sigh: {max(in_l, out_l):.2f} L against a usual {usual_l:.2f} L")
            )
        elif vt_l < options.shallow_ratio * usual_l - ROUNDING:
            broken.append(
                Broken("shallow", f"shallow: {vt_l:.2f} L against a usual {usual_l:.2f} L")
            )
        elif abs(in_l - out_l) > options.max_volume_mismatch * vt_l + ROUNDING:
            broken.append(
                Broken(
                    "loop_does_not_close",
                    f"loop does not close: {in_l:.2f} L in and {out_l:.2f} L out",
                )
            )
        else:
            broken.append(None)
    quiet = np.array([each is None for each in broken])
    if options.only_opening_loops:
        for at in np.flatnonzero(quiet & (after_shutter | after_deep)).tolist():
            broken[at] = _AFTER_DEEP if after_deep[at] else _AFTER_SHUTTER
    return Selection(broken, quiet, blocked | deep | panting, spells)


def usual_volume_l(
    cycles: Cycles, ordinary: Mask, after_shutter: Mask, options: LoopOptions
) -> float:
    """The median tidal volume before the first deep breath or shutter.

    Each breath is held against those before it, as later manoeuvres can outnumber quiet breaths.
    """
    candidates = next(
        mask for mask in (ordinary & ~after_shutter, ordinary, ~ordinary) if mask.any()
    )
    vt_l, deepest_l = cycles.vt_l[candidates], cycles.deepest_l[candidates]
    for at in range(OPENING_BREATHS, vt_l.size):
        usual_l = median(vt_l[:at])
        if deepest_l[: at + 1].max() > options.sigh_ratio * usual_l + ROUNDING:
            return usual_l
    return median(vt_l)


def cut_off(cycles: Cycles) -> Mask:
    """The first or last cycle, if gas is still moving where the recording starts or ends."""
    cut = np.zeros(cycles.duration_s.size, dtype=bool)
    limit = EDGE_FLOW * 2 * cycles.vt_l / cycles.duration_s
    if cycles.bounds[0] == 0:
        cut[0] = abs(cycles.flow_l_s[0]) > limit[0]
    if cycles.bounds[-1] == cycles.flow_l_s.size:
        cut[-1] |= abs(cycles.flow_l_s[-1]) > limit[-1]
    return cut
