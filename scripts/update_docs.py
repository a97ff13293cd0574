"""Rewrites the files that follow from declarations: the data dictionary, the settings page and
the starter settings. A test fails when they are out of date."""

from pathlib import Path

from pipelines.settings.describe import sections, starter_toml
from schemas.declare import Column
from schemas.published import TABLES

ROOT = Path(__file__).resolve().parent.parent
MARK = "<!-- Everything below is written by scripts/update_docs.py. -->"


def generated() -> dict[Path, str]:
    pages = {"docs/data-dictionary.md": _dictionary(), "docs/settings.md": _settings()}
    files = {ROOT / "config/study.toml": starter_toml()}
    for name, lines in pages.items():
        introduction = (ROOT / name).read_text(encoding="utf-8").partition(MARK)[0]
        files[ROOT / name] = introduction + "\n".join([MARK, *lines]) + "\n"
    return files


def _dictionary() -> list[str]:
    lines = ["", "| Table | A row is |", "|---|---|"]
    lines += [
        f"| [`{name}`](#{name}) | {table.row.partition(';')[0]} |" for name, table in TABLES.items()
    ]
    for name, table in TABLES.items():
        key = f" Key: {', '.join(f'`{part}`' for part in table.key)}." if table.key else ""
        lines += ["", f"## {name}", "", f"A row is {table.row}.{key}", ""]
        lines += ["| Column | Type | Unit | Meaning |", "|---|---|---|---|"]
        lines += [f"| `{x.name}` | {x.kind} | {x.unit} | {_meaning(x)} |" for x in table.columns]
    return lines


def _meaning(column: Column) -> str:
    listed = 0 < len(column.choices) < 10
    return column.meaning + (
        f" One of {', '.join(f'`{x}`' for x in column.choices)}." if listed else ""
    )


def _settings() -> list[str]:
    lines = []
    for name, described in sections().items():
        lines += ["", f"## [{name}]" if name else "## Above all sections", ""]
        lines += ["| Setting | Default | Meaning |", "|---|---|---|"]
        for each in described:
            example = f" Example: `{each.example}`" if each.example else ""
            default = f"`{each.default}`" if each.default else "unset"
            lines.append(f"| `{each.name}` | {default} | {each.doc}{example} |")
    return lines


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, encoding="utf-8")
