"""A run's tables for SPSS, Stata, SAS and Excel, with labels and a codebook."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

from pipelines.common.errors import UsageError
from pipelines.common.wording import suggestion
from pipelines.export.codebook import codebook
from pipelines.export.data_sets import WRITERS, sas_formats
from pipelines.export.variables import DataSet, Describer
from pipelines.export.workbooks import write_xlsx
from pipelines.settings.labels import Labels
from pipelines.store.results import Results
from pipelines.store.saving import Rows, require_no_input, save_workbook, whole_file

# None of these formats has a cell for a list of samples.
_NOT_EXPORTED = ("curves",)


def export_tables(
    results: Results,
    folder: Path,
    form: str,
    labels: Labels,
    only: Sequence[str] = (),
    notes: Sequence[str] = (),
) -> int:
    """No file is replaced until all are written, so two runs are never mixed. Returns how many
    tables there are. `notes` go into the codebook."""
    known = [name for name in results.tables if name not in _NOT_EXPORTED]
    for name in (name for name in only if name not in known):
        hint = suggestion(name, known) or f" There are: {', '.join(known)}."
        raise UsageError(f"There is no table '{name}' to export.{hint}")
    names = sorted(set(only or known), key=lambda name: (name != "visits", name))
    if folder.exists() and not folder.is_dir():
        raise UsageError(f"{folder} is a file, not a folder.")
    for name in names:
        require_no_input(folder / f"{name}.{form}", results.folder.parents[2])
    folder.mkdir(parents=True, exist_ok=True)
    write = write_xlsx if form == "xlsx" else WRITERS[form]
    describer = Describer(results, labels)
    written: list[DataSet] = []
    with ExitStack() as drafts:
        for name in names:
            own = describer.data_set(name)
            write(drafts.enter_context(whole_file(folder / f"{name}.{form}")), own)
            written.append(own.without_rows())
        if form == "xpt":
            write(drafts.enter_context(whole_file(folder / "formats.xpt")), sas_formats(written))
        about: Rows = [[line] for line in _about(results, notes)]
        sheets = codebook(written) | {"about": (["note"], about)}
        save_workbook(drafts.enter_context(whole_file(folder / "codebook.xlsx")), sheets)
    return len(names)


def _about(results: Results, notes: Sequence[str]) -> Iterator[str]:
    yield f"From run {results.run_id}."
    yield from notes
    yield "A row of visits is a stage of a visit, not a person."
    yield "In SPSS, Stata and SAS, false is 0, true is 1, and a missing text is empty."
    yield "In Stata, NAME_n holds the number and the label of each value of the text NAME."
