"""Which airway generations a bronchial test changed (Polak, Obojski and Mroczka 2020).

Names load on first use, so that reading `options` costs neither numba nor scipy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pft_core.airway.model import Lung, Response
    from pft_core.airway.options import AirwayOptions
    from pft_core.airway.response import airway_response
    from pft_core.airway.results import (
        AirwayResponse,
        Direction,
        Estimate,
        Generation,
        StageFit,
        Status,
    )
    from pft_core.airway.simulate import SimulatedBlow, plausible_lung, simulate_blow

__all__ = [
    "AirwayOptions",
    "AirwayResponse",
    "Direction",
    "Estimate",
    "Generation",
    "Lung",
    "Response",
    "SimulatedBlow",
    "StageFit",
    "Status",
    "airway_response",
    "plausible_lung",
    "simulate_blow",
]

_LIGHTEST_FIRST = ("options", "results", "model", "simulate", "response")


def __getattr__(name: str) -> Any:
    if name in __all__:
        for module in _LIGHTEST_FIRST:
            if found := getattr(import_module(f"{__name__}.{module}"), name, None):
                globals()[name] = found
                return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
