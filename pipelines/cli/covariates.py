"""The flag `--covariates`, which the commands that analyse or export a run share."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pipelines.store.results import Results


def add_covariates(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--covariates",
        dest="covariate_file",
        type=Path,
        metavar="FILE",
        help="join the columns of this list of subjects, such as the arms after unblinding",
    )


@contextmanager
def opened(options: Namespace, out: Path | None) -> Iterator[tuple["Results", list[str]]]:
    """The run with the list joined, and notes on that. `out` is where the command will write."""
    from pipelines.store.results import open_results
    from pipelines.store.saving import require_outside_results

    with open_results(options.study, options.run) as results:
        if options.covariate_file is None:
            yield results, []
            return
        from pipelines.derive.covariates import join_list

        if out:
            require_outside_results(out, options.study)
        yield results, join_list(results, options.covariate_file)
