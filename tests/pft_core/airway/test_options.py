import subprocess
import sys
from dataclasses import fields

import pytest

import pft_core.airway
from pft_core.airway.options import AirwayOptions


def test_reading_the_options_loads_nothing_heavy():
    code = "import sys, pft_core.airway.options; print({'numba', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_every_public_name_loads_and_no_other():
    for name in pft_core.airway.__all__:
        assert getattr(pft_core.airway, name).__name__ == name
    assert not hasattr(pft_core.airway, "Floats")


@pytest.mark.parametrize("option", fields(AirwayOptions), ids=lambda option: option.name)
@pytest.mark.parametrize("wrong", [-1, 1000, float("nan"), "0.05"])
def test_every_option_is_documented_and_checked(option, wrong):
    assert option.metadata["doc"].endswith(".")
    with pytest.raises(ValueError, match=option.name):
        AirwayOptions(**{option.name: wrong})
