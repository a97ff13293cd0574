"""The sheets that describe the exported variables and their values."""

from collections.abc import Sequence

from pipelines.export.variables import DataSet
from pipelines.store.saving import Rows

_VARIABLES = ("table", "variable", "label", "unit", "type", "missing", "meaning", "name_in_pft")
_VALUES = ("table", "variable", "value", "label", "number_in_stata")


def codebook(data_sets: Sequence[DataSet]) -> dict[str, tuple[Sequence[str], Rows]]:
    described = [(own.name, variable) for own in data_sets for variable in own.variables]
    variables = [
        (table, x.name, x.label, x.unit, x.kind, x.n_missing, x.meaning, x.column)
        for table, x in described
    ]
    values = [
        (table, x.name, value, words, number if x.kind == "text" else value)
        for table, x in described
        for number, (value, words) in enumerate(x.values.items(), 1)
    ]
    return {
        "codebook": (_VARIABLES, variables),
        "values": (_VALUES, values),
        "tables": (("table", "rows", "a_row_is"), [(x.name, x.n_rows, x.row) for x in data_sets]),
    }
