"""Settings that describe a centre's files."""

import re
from dataclasses import dataclass
from typing import Literal

from pipelines.settings.declare import require, setting


@dataclass(frozen=True)
class NamedFiles:
    visit: str | None = None
    stage: str | None = None


@dataclass(frozen=True)
class Stage:
    agent: str | None = None
    concentration_mg_ml: float | None = None
    dose_ug: float | None = None
    minutes: float | None = None

    def __post_init__(self) -> None:
        require(min(self.concentration_mg_ml or 0, self.dose_ug or 0) >= 0, "a dose is 0 or more")


@dataclass(frozen=True)
class InputSettings:
    path_pattern: str | None = setting(
        None,
        "Where subjects are named in paths below the centre's folder. Takes `{subject}`, "
        "`{visit}`, `{stage}`, `*` and `**`. Unset: `<subject>/<visit>/<file>`.",
        '"{subject}_{visit}_*.csv"',
    )
    files: dict[str, NamedFiles] = setting(
        {},
        "The `visit` or `stage` of files and sheets whose name fits a pattern. It wins over the "
        "path, but not over the file's content.",
        '{ "blow_b_*" = { stage = "post" }, "*#Week 12" = { visit = "2" } }',
    )
    ignore: tuple[str, ...] = setting(
        (),
        "Patterns of file names, of paths below the centre's folder, or of sheets, to skip.",
        '["*.log", "*#Notes"]',
    )
    columns: dict[str, str] = setting(
        {},
        'A label of the centre and what it means: a known label, `"ignore"` or `"covariate:NAME"`.',
        '{ SPXNFEV1 = "FEV1 pre [mL]" }',
    )
    column_patterns: tuple[str, ...] = setting(
        (),
        "How the labels of a table with several curves in a row are made up. Takes `{name}`, and "
        "`{visit}`, `{stage}` or `{trial}`. The first that fits counts.",
        '["{name}_{stage}_{trial}"]',
    )
    units: dict[str, str] = setting(
        {},
        "The real unit of a quantity. It wins over a unit in the file.",
        '{ fev1_l = "mL", height_cm = "m" }',
    )
    codes: dict[str, dict[str, str]] = setting(
        {},
        "What the codes of `sex`, `stage`, `ethnicity`, `accepted`, `rejected`, `recording` or a "
        "covariate stand for.",
        '{ sex = { 1 = "male", 2 = "female" } }',
    )
    missing: tuple[str, ...] = setting(
        (),
        "Further cell values that mean missing. Once any is given, no others are suspected.",
        '["-99"]',
    )
    assume_trials: bool = setting(
        False,
        "Rows and recordings of one subject, visit and stage are trials, even where their values, "
        "dates or file names speak against it.",
    )
    require_confirmed: bool = setting(
        False, "Read no table until `pft confirm` has saved its layout, unless that is built in."
    )
    header: tuple[str, ...] = setting(
        (), "Column labels for files that start with numbers.", '["time_s", "flow [mL/s]"]'
    )
    encoding: str | None = setting(
        None, "Code page of text files that are not Unicode. Unset: detected.", '"cp1250"'
    )
    decimal: Literal[".", ","] | None = setting(
        None, "The decimal mark. Unset: taken from the numbers in each file.", '","'
    )
    date_order: Literal["dmy", "mdy"] | None = setting(
        None, "Order of day and month, where a column's dates leave it open.", '"dmy"'
    )
    flow_sign: Literal["expiration_positive", "inspiration_positive"] = setting(
        "expiration_positive", "Sign of flow and volume in plain recordings."
    )
    shift_volume_sign: Literal["expiration_positive", "inspiration_positive"] | None = setting(
        None, "Sign of the shift volume. Unset: as `flow_sign`.", '"inspiration_positive"'
    )
    sampling_rate_hz: float | None = setting(None, "For recordings with no time column.", "100")
    read_struck_out: bool = setting(False, "Use the cells of a workbook that are struck out.")
    read_hidden_sheets: bool = setting(False, "Read the hidden sheets of a workbook too.")
    volume_increments: bool = setting(False, "The volume column holds the change in each sample.")
    btps_factor: float = setting(
        1.0, "Multiplies flow and volume of plain and `.wf` recordings that are not yet BTPS."
    )

    def __post_init__(self) -> None:
        for pattern in self.column_patterns:
            named = re.findall(r"\{(\w+)\}", pattern)
            once = [x for x in ("name", "visit", "stage", "trial") if x in named]
            require(
                "name" in once and len(once) == len(named),
                "column_patterns need {name}, and may have {visit}, {stage} and {trial}, each once",
            )
        require(0.8 <= self.btps_factor <= 1.3, "btps_factor must be from 0.8 to 1.3")
        require(
            self.sampling_rate_hz is None or self.sampling_rate_hz > 0,
            "sampling_rate_hz must be above 0",
        )


@dataclass(frozen=True)
class Limits:
    file_mb: float | None = setting(
        None, "Largest raw file. Unset: 200, or 4000 for a table of curves or an archive.", "200"
    )
    unpacked_mb: float | None = setting(
        None,
        "Largest unpacked size of an archive or workbook. Unset: 500, or 4000 with tables of "
        "curves.",
        "500",
    )
    archive_members: int = setting(20_000, "Most files in one archive.")
    samples: int = setting(3_000_000, "Most samples in a recording, or rows in a table.")
    curves: int = setting(200_000, "Most curves in one table.")
    columns: int = setting(2_000, "Most columns in a table, apart from numbered samples.")
    cells: int = setting(20_000_000, "Most cells in a table or workbook, empty ones included.")
    xml_depth: int = setting(64, "Deepest nesting of XML elements.")
    xml_nodes: int = setting(2_500_000, "Most elements and attributes in an XML file.")

    def __post_init__(self) -> None:
        given = (limit for limit in vars(self).values() if limit is not None)
        require(min(given) > 0, "every limit must be above 0")

    def file_bytes(self, streamed: bool = False) -> float:
        """What is streamed is never held whole, so it may be much larger."""
        return 1e6 * (self.file_mb or (4000 if streamed else 200))

    def unpacked_bytes(self, streamed: bool = False) -> float:
        return 1e6 * (self.unpacked_mb or (4000 if streamed else 500))
