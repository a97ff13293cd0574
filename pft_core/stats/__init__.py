"""Statistics on plain arrays. Each observation must be a different person, and none may be NaN.

The tests are written out here because importing `scipy.stats` takes longer than a nightly report.
The test suite holds each of them to SciPy's or R's result.
"""

from pft_core.stats.discrimination import (
    HeldOut,
    Roc,
    compare_aucs,
    held_out,
    roc,
    stratified_folds,
)
from pft_core.stats.groups import (
    Correlation,
    Difference,
    Significance,
    anova,
    holm,
    kruskal_wallis,
    mann_whitney,
    paired_t,
    pearson,
    signed_rank,
    spearman,
    welch_anova,
    welch_t,
)
from pft_core.stats.regression import LinearFit, least_squares

__all__ = [
    "Correlation",
    "Difference",
    "HeldOut",
    "LinearFit",
    "Roc",
    "Significance",
    "anova",
    "compare_aucs",
    "held_out",
    "holm",
    "kruskal_wallis",
    "least_squares",
    "mann_whitney",
    "paired_t",
    "pearson",
    "roc",
    "signed_rank",
    "spearman",
    "stratified_folds",
    "welch_anova",
    "welch_t",
]
