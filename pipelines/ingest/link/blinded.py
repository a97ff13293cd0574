"""The columns of `[privacy] blind`, which are dropped as soon as a table is read."""

from collections.abc import Collection, Iterable, Iterator
from typing import TYPE_CHECKING

from pipelines.common.findings import Finding
from pipelines.ingest.records import NUMBER
from pipelines.ingest.vocabulary.meanings import COVARIATE
from pipelines.settings.blinding import is_blinded

if TYPE_CHECKING:
    from pandas import DataFrame

_BY_CHANCE = 1e-4


def blinded_among(names: Iterable[str], blind: Collection[str]) -> list[str]:
    """A covariate that has one of our own names is published, and blinded, as `NAME_listed`."""
    bare = {x: x.removeprefix(NUMBER).removeprefix(COVARIATE) for x in names if COVARIATE in x}
    return [x for x, y in bare.items() if is_blinded(y, blind) or is_blinded(f"{y}_listed", blind)]


def revealing_columns(rows: "DataFrame", blind: Collection[str]) -> Iterator[Finding]:
    """Covariates that give a blinded one away, as `armcd` or `dose` may give away `arm`."""
    covariates = [x for x in rows if x.startswith(COVARIATE)]
    hidden = blinded_among(covariates, blind)
    for secret, other in ((x, y) for x in hidden for y in covariates if y not in hidden):
        people = rows[["centre", "subject", secret, other]].dropna(subset=secret).drop_duplicates()
        alike = people.groupby(other, dropna=False)[secret]
        if alike.nunique().max() == 1:
            # How likely each of its values is to fall in one arm only, if arms are drawn by lot.
            shares = people[secret].value_counts(normalize=True).to_numpy()
            if (shares ** alike.size().to_numpy()[:, None]).sum(axis=1).prod() < _BY_CHANCE:
                names = tuple(x.removeprefix(COVARIATE) for x in (other, secret))
                message = "the column '{}' is published, and gives away '{}'.".format(*names)
                advice = "Add it to privacy.blind."
                yield Finding("blind_revealed", message, advice=advice, about=names)
