import math
from dataclasses import fields, is_dataclass
from types import UnionType
from typing import get_args, get_origin, get_type_hints

import numpy as np

from pft_core.common import Floats
from pft_core.washout import measure_washout
from pft_core.washout.simulate import Lung, simulate_washout

HEALTHY = Lung()
MILD = Lung(3.2, 0.05, 0.15, slow_share=0.3, slow_ventilation=0.6)
MODERATE = Lung(3.6, 0.07, 0.25, slow_share=0.5, slow_ventilation=0.35, airway_dead_space_l=0.2)
SEVERE = Lung(4.2, 0.10, 0.45, slow_share=0.5, slow_ventilation=0.15, airway_dead_space_l=0.22)


def measured(lung=HEALTHY, *, options=None, **setup):
    """A synthetic test and its analysis, told of the equipment but not of any gas delay."""
    truth = simulate_washout(lung, **setup)
    known = {key: setup[key] for key in setup if key == "tracer" or key.startswith("dead_space")}
    signals = truth.time_s, truth.flow_l_s, truth.tracer_pct
    return truth, measure_washout(*signals, co2_pct=truth.co2_pct, options=options, **known)


def codes(result):
    return [finding.code for finding in result.findings]


def assert_plain(value, hint=None):
    """Every field is exactly of its declared type, finite, and explained if it is None."""
    if is_dataclass(value):
        for name, declared in get_type_hints(type(value)).items():
            assert_plain(getattr(value, name), declared)
        if hasattr(value, "missing"):
            empty = {field.name for field in fields(value) if getattr(value, field.name) is None}
            assert {gap.measure for gap in value.missing if gap.reason} == empty
    elif hint == Floats:
        assert (value.ndim, value.dtype) == (1, np.float64)
        assert np.isfinite(value).all()
    elif get_origin(hint) is tuple:
        assert type(value) is tuple
        for item in value:
            assert_plain(item, get_args(hint)[0])
    else:
        assert type(value) in (get_args(hint) if isinstance(hint, UnionType) else (hint,))
        assert not isinstance(value, float) or math.isfinite(value)
