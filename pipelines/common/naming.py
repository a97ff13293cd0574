"""What a column of `visits` is called in a study that has a covariate of its name."""

from collections.abc import Iterable


def beside(covariates: Iterable[str], name: str) -> str:
    """SQL ignores case, so names must differ by more than that."""
    taken = {covariate.casefold() for covariate in covariates}
    while name in taken:
        name = f"pft_{name}"
    return name
