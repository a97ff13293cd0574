"""One declaration for each table, from which its Arrow schema and its pandera schema follow."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    import pandera.pandas as pandera
    import pyarrow as pa

Kind = Literal["text", "number", "integer", "boolean", "date", "time", "numbers"]


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    meaning: str
    unit: str = ""
    required: bool = False
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()

    def but(self, **changes: Any) -> "Column":
        return replace(self, **changes)

    @cache  # noqa: B019
    def field(self) -> "pa.Field":
        import pyarrow as pa

        types = {
            "text": pa.string(),
            "number": pa.float64(),
            "integer": pa.int64(),
            "boolean": pa.bool_(),
            "date": pa.date32(),
            "time": pa.timestamp("ms"),
            "numbers": pa.list_(pa.float32()),
        }
        metadata = {"unit": self.unit, "meaning": self.meaning}
        return pa.field(self.name, types[self.kind], metadata=metadata)

    def check(self) -> "pandera.Column":
        """Types are left to Arrow, which refuses where pandera would coerce 1.9 to 1."""
        import pandera.pandas as pandera

        checks = [pandera.Check.isin(self.choices)] if self.choices else []
        if self.kind == "number" or self.limits:
            # Finite limits even where none are declared: infinity passes any one-sided check.
            checks.append(pandera.Check.in_range(*(self.limits or (-1e300, 1e300))))
        return pandera.Column(checks=checks, nullable=not self.required)


@dataclass(frozen=True)
class Table:
    name: str
    row: str
    """What one row is."""
    key: tuple[str, ...]
    columns: tuple[Column, ...]
    audited: bool = False
    """Whether `changes` follows its values from run to run."""
    has_covariates: bool = False

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def __getitem__(self, name: str) -> Column:
        return self.columns[self.names.index(name)]

    def arrow_schema(self) -> "pa.Schema":
        import pyarrow as pa

        return pa.schema([column.field() for column in self.columns], metadata={"row": self.row})

    def pandera_schema(self, only: Collection[str] | None = None) -> "pandera.DataFrameSchema":
        import pandera.pandas as pandera

        return pandera.DataFrameSchema(
            {name: self[name].check() for name in (self.names if only is None else only)},
            unique=list(self.key) or None,
            name=self.name,
        )


def text(name: str, meaning: str, *choices: str, required: bool = False) -> Column:
    return Column(name, "text", meaning, required=required, choices=choices)


def number(name: str, unit: str, meaning: str, limits: tuple[float, float] | None = None) -> Column:
    return Column(name, "number", meaning, unit, limits=limits)


def integer(name: str, meaning: str, required: bool = False) -> Column:
    return Column(name, "integer", meaning, required=required)


def boolean(name: str, meaning: str) -> Column:
    return Column(name, "boolean", meaning)
