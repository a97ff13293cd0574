"""Cases for the codes of statistics that cannot be computed."""

import numpy as np

from pft_core import stats
from pft_core.stats.repeated import random_slopes
from tests.pipelines.findings.inputs import patched


def unfinished_search():
    rng, person = np.random.default_rng(0), np.repeat(np.arange(8), 3)
    years = np.tile([0.0, 1, 2], 8)
    with patched({"pft_core.stats.repeated._MOST_STEPS": 1}):
        random_slopes(np.column_stack([years**0, years]), rng.normal(size=24), years, person)


# These codes never reach a table. Each function returns the code, or raises it.
IN_PYTHON = {
    "one_class": lambda: stats.roc([1, 2], [True, True]),
    "one_group": lambda: stats.anova([[1, 2]]),
    "too_few": lambda: stats.welch_t([1], [2, 3]),
    "no_spread": lambda: stats.welch_t([0.1] * 3, [0.3] * 3),
    "confounded": lambda: stats.least_squares(np.ones((4, 2)), [1, 2, 4, 3]),
    "not_converged": unfinished_search,
}
