import csv

import numpy as np
import pytest


@pytest.fixture(scope="session")
def b_file(real_data):
    """Time in ms, inspired flow, O2, CO2 and N2 of the real washout."""
    path = next((real_data / "washout").glob("B-*.txt"))
    return np.loadtxt(path, skiprows=1, usecols=range(5)).T


@pytest.fixture(scope="session")
def signals(b_file):
    time_ms, inspired_flow, _, _, n2 = b_file
    return time_ms / 1000, -inspired_flow, n2


@pytest.fixture(scope="session")
def device(real_data):
    with (real_data / "washout" / "device_results.csv").open() as table:
        return {row["index"]: float(row["device_value"]) for row in csv.DictReader(table)}
