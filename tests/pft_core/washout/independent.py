"""Synthetic washouts from a second model, which shares nothing with the product's simulator.

Well-mixed units fill and empty sample by sample through an airway of small parcels of gas.
The slower unit empties later, so the slope of phase III arises and is not drawn.
"""

from collections import deque
from types import SimpleNamespace

import numpy as np

AIR_PCT = 78.08


def parcel_washout(frc_l, vt_l, breath_s, *, slow=1.0, scatter=0.1, seed=0, noise_l_s=0.0):
    """Signals at 100 Hz, and the LCI by the model's own end-tidal gas and true volume.

    Half of the lung gets `slow` times its fair share of each breath.
    """
    rng = np.random.default_rng(seed)
    parcel_l = vt_l / 100
    airway = deque([AIR_PCT] * 20)
    units_l = np.full(2, (frc_l - 20 * parcel_l) / 2)
    units_pct = np.full(2, AIR_PCT)
    shares = np.array([1 - slow / 2, slow / 2])
    flows, gases, end_tidal, expired_l, ends = [], [], [], [], []
    while len(end_tidal) < 8 or max(end_tidal[-5:]) > AIR_PCT / 40:
        parcels = round(100 * (1 + scatter * np.clip(rng.standard_normal(), -2, 2)))
        supply = AIR_PCT if len(end_tidal) < 4 else 0.0
        airway.extendleft([supply] * parcels)
        arriving = sum(airway.pop() for _ in range(parcels)) * parcel_l
        units_pct = (units_pct * units_l + shares * arriving) / (
            units_l + shares * parcels * parcel_l
        )
        late = shares[1] * (1 + (1 - slow) * np.linspace(-0.4, 0.4, parcels))
        airway.extend(units_pct[0] * (1 - late) + units_pct[1] * late)
        expirate = np.array([airway.popleft() for _ in range(parcels)])
        for sign, share, gas in ((-1, 0.4, np.full(parcels, supply)), (1, 0.6, expirate)):
            samples = round(100 * breath_s * share)
            shape = np.sin(np.pi * (np.arange(samples) + 0.5) / samples) ** 0.7
            passed = np.r_[0, np.cumsum(shape)] / shape.sum() * parcels
            amount = np.interp(passed, np.arange(parcels + 1), np.r_[0, np.cumsum(gas)])
            flows.append(sign * np.diff(passed) * parcel_l * 100)
            gases.append(np.diff(amount) / np.diff(passed))
        end_tidal.append(expirate[int(0.925 * parcels)])
        expired_l.append(parcels * parcel_l)
        ends.append(sum(map(len, flows)))
    flow, gas = np.concatenate(flows), np.concatenate(gases)
    flow += noise_l_s * rng.standard_normal(flow.size)
    gas += 0.02 * rng.standard_normal(gas.size)
    turnover = np.cumsum(expired_l[4:]) / frc_l
    return SimpleNamespace(
        signals=(np.arange(flow.size) / 100, flow, gas),
        lci=turnover[-5],
        turnover=turnover,
        breath_ends=ends[4:],
    )


def stopped(truth, turnover, extra_samples=0):
    """The signals up to the first breath that passes this turnover of the true volume."""
    stop = truth.breath_ends[np.searchsorted(truth.turnover, turnover)] + extra_samples
    return [signal[:stop] for signal in truth.signals]
