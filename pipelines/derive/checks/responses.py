"""`reversed_response`: a centre whose people get worse after the bronchodilator."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pft_core.consistency import centres
from pipelines.common.findings import Finding
from pipelines.common.ordering import in_time
from pipelines.common.wording import counted
from pipelines.derive.checks.variation import TEST_OF, VARIATION
from pipelines.ingest.link.frames import first_rows, ids_of
from schemas.measures import MEASURES

# The measure that says most in each test.
_TELLING = ("fev1_l", "sreff_kpa_s")
_MOST_VISIT_NAMES = 30


def reversed_responses(stages: pd.DataFrame, roles: pd.DataFrame) -> Iterator[Finding]:
    """Over all of a centre's visits, or else at some of them, as when one export is swapped."""
    is_post = (roles.compared & roles.dilated).to_numpy()
    for measure in (name for name in _TELLING if name in stages and is_post.any()):
        pre = stages.loc[stages.stage == "pre", ["visit_row", measure]]
        pairs = stages.loc[is_post, ["centre", "visit", "visit_row", measure]].merge(
            pre, on="visit_row", suffixes=("", "_pre")
        )
        pairs = pairs.rename(columns={measure: "post", f"{measure}_pre": "pre"})
        if not len(pairs := pairs[(pairs.pre > 0) & (pairs.post > 0)]):
            continue
        whole = _reversed(pairs, ["centre"], measure, limit_z=3)
        is_scheduled = pairs.visit.nunique() <= _MOST_VISIT_NAMES
        parts = _reversed(pairs, ["centre", "visit"][: 1 + is_scheduled], measure, limit_z=3.5)
        for row in whole.itertuples():
            yield _finding(row.centre, measure, "", row.change, row.n)
        for centre, own in parts[~parts.centre.isin(whole.centre)].groupby("centre"):
            where = f"at visit {', '.join(sorted(own.visit, key=in_time))}, "
            change = np.average(own.change, weights=own.n)
            yield _finding(str(centre), measure, where, change, own.n.sum())


def _reversed(pairs: pd.DataFrame, by: list[str], measure: str, limit_z: float) -> pd.DataFrame:
    groups = ids_of(pairs, by)
    is_reversed, means = centres.reversed_responses(
        pairs.pre.to_numpy(), pairs.post.to_numpy(), groups, VARIATION[measure], limit_z
    )
    return pairs.iloc[first_rows(groups)].assign(change=means.mean, n=means.n)[is_reversed]


def _finding(centre: str, measure: str, where: str, change: float, n: float) -> Finding:
    message = (
        f"{where}{MEASURES[measure].label} {'rises' if change > 0 else 'falls'} by "
        f"{abs(np.expm1(change)):.0%} on average after the bronchodilator "
        f"({counted(int(n), 'test')}). Are the values before and after it swapped?"
    )
    advice = "If they are, say so in pft confirm. If the agent is no bronchodilator, name it."
    return Finding("reversed_response", message, centre, advice=advice, about=(TEST_OF[measure],))
