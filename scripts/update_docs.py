"""Rewrites the files that follow from declarations: the data dictionary, and the pages of
settings and findings. A test fails when they are out of date."""

from pathlib import Path

from pipelines.settings.describe import sections
from schemas.declare import Column
from schemas.findings import AREAS, Question
from schemas.published import TABLES
from schemas.rules import RULES

ROOT = Path(__file__).resolve().parent.parent
MARK = "<!-- Everything below is written by scripts/update_docs.py. -->"
_ABOUT_RULES = (
    "The column `auto_rules` holds these codes for a blow, test or breath that fails an automatic "
    "rule. A washout or body-box recording that could not be measured has its finding's code there."
)


def generated() -> dict[Path, str]:
    pages = {
        "docs/data-dictionary.md": _dictionary(),
        "docs/settings.md": _settings(),
        "docs/findings.md": _findings(),
    }
    files = {}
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


def _findings() -> list[str]:
    lines = ["", "| Asks | Heading in the letter |", "|---|---|"]
    lines += [f"| {question.name.lower()} | {question} |" for question in Question]
    for area in AREAS:
        lines += ["", f"## {area.title}", "", area.introduction, ""]
        lines += ["| Code | Severity | Meaning | Remedy | Asks |", "|---|---|---|---|---|"]
        for code in area.codes:
            asks = code.question.name.lower() if code.question else ""
            cells = f"`{code.name}`", " or ".join(code.severities), code.meaning, code.remedy, asks
            lines.append(f"| {' | '.join(cells)} |")
    lines += ["", "## Rules", "", _ABOUT_RULES, "", "| Table | Code | Rule |", "|---|---|---|"]
    for table, rules in RULES.items():
        lines += [f"| `{table}` | `{code}` | {name} |" for code, name in rules.items()]
    return lines


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, encoding="utf-8")
