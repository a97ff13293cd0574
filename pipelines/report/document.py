"""Turns sections into HTML, a workbook and SVG files. Every piece of text is escaped here."""

import base64
import html
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from string import Template
from typing import Any

from pipelines.common.wording import printable
from pipelines.report import links
from pipelines.report.blocks import Block, Cell, Figure, Grid, Link, Marked, Section, Text
from pipelines.store.saving import Rows, save_workbook

_ASSETS = Path(__file__).parent / "assets"
_PART = re.compile(r"<!--part (\w+)-->.*?<!--end-->", re.DOTALL)


def escape(text: str) -> str:
    return html.escape(printable(text))


def asset(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")


def fill(template: str, **values: str) -> str:
    """The values must be HTML already."""
    return Template(asset(template)).substitute(
        values, style=asset("style.css"), saving=asset("save.js")
    )


def with_parts(page: str, parts: dict[str, str]) -> str:
    return _PART.sub(lambda found: f"<!--part {found[1]}-->{parts[found[1]]}<!--end-->", page)


def cohort_report(
    run: dict[str, Any], parts: dict[str, str], sections: list[Section], fingerprint: str
) -> str:
    numbers: Counter[type] = Counter()
    shown = [(x.anchor, x.title, blocks_html(x.blocks, numbers)) for x in sections]
    shown.insert(1, ("changes", "What changed", "<!--part changes--><!--end-->"))
    figures = {
        noun: run[f"n_{noun}s"] for noun in ("subject", "visit", "file", "error", "warning")
    } | {"rejected file": run["n_rejected"]}
    page = fill(
        "report.html",
        study=escape(run["study"]),
        figures="".join(
            f"<li><b>{n:,}</b> {noun}{'s' * (n != 1)}</li>" for noun, n in figures.items()
        ),
        contents="".join(f'<a href="#{anchor}">{escape(title)}</a>' for anchor, title, _ in shown),
        viewer=links.VIEWER,
        workbook=base64.b64encode(workbook(sections)).decode(),
        sections="\n".join(
            f'<section id="{anchor}"><h2>{escape(title)}</h2>\n{body}</section>'
            for anchor, title, body in shown
        ),
        fingerprint=fingerprint,
    )
    return with_parts(page, parts)


def blocks_html(blocks: Sequence[Block], numbers: Counter[type] | None = None) -> str:
    return "\n".join(
        _text(block) if isinstance(block, Text) else _captioned(block, label)
        for label, block in _labelled(blocks, Counter() if numbers is None else numbers)
    )


def workbook(sections: list[Section]) -> bytes:
    contents: list[list[str]] = []
    sheets: dict[str, tuple[Sequence[str], Rows]] = {
        "Contents": (("sheet", "title", "note"), contents)
    }
    for label, block in _labelled([x for section in sections for x in section.blocks], Counter()):
        if isinstance(block, Grid):
            name = label or f"List {len(sheets)}"
            contents.append([name, block.title, block.note])
            shown = block.header, [list(map(str, row)) for row in block.rows]
            sheets[name] = (block.data.columns, block.data.cells()) if block.data else shown
    saved = io.BytesIO()
    save_workbook(saved, sheets)
    return saved.getvalue()


def export(sections: list[Section], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "tables.xlsx").write_bytes(workbook(sections))
    for label, block in _labelled([x for section in sections for x in section.blocks], Counter()):
        if isinstance(block, Figure):
            # Links to subject pages would lead nowhere from here.
            plain = re.sub(r'<a href="[^"]*">|</a>', "", block.svg)
            (folder / f"{_file_name(label)}.svg").write_text(plain, encoding="utf-8")


def _labelled(blocks: Sequence[Block], numbers: Counter[type]) -> Iterator[tuple[str, Block]]:
    """Without the empty tables."""
    for block in blocks:
        if isinstance(block, Grid) and not block.rows:
            continue
        if isinstance(block, Text) or (isinstance(block, Grid) and not block.numbered):
            yield "", block
        else:
            numbers[type(block)] += 1
            yield (
                f"{'Table' if isinstance(block, Grid) else 'Figure'} {numbers[type(block)]}",
                block,
            )


def _text(block: Text) -> str:
    if block.style == "heading":
        return f"<h3>{escape(block.text)}</h3>"
    link = f" {_cell(block.link)}" if block.link else ""
    return f'<p class="{block.style}">{escape(block.text)}{link}</p>'


def _captioned(block: Grid | Figure, label: str) -> str:
    title = f"<b>{f'{label}. ' if label else ''}{escape(block.title)}</b>"
    if isinstance(block, Figure):
        button = f'<button data-save="{_file_name(label)}">Save SVG</button>'
        caption = f"<figcaption>{title}. {escape(block.note)} {button}</figcaption>"
        return f"<figure>{block.svg}{caption}</figure>"
    header = "".join(f"<th{_side(block, at)}>{escape(x)}</th>" for at, x in enumerate(block.header))
    body = "\n".join(_row(block, row) for row in block.rows)
    inside = f"<thead><tr>{header}</tr></thead><tbody>{body}</tbody>"
    table = f'<div class="scroll"><table>{inside}</table></div>'
    table += f'<p class="note">{escape(block.note)}</p>' if block.note else ""
    if block.folded:
        return f"<details><summary>{title}</summary>{table}</details>"
    return f'<div class="table"><p class="caption">{title}</p>{table}</div>'


def _row(grid: Grid, row: Sequence[Cell]) -> str:
    if len(row) == 1:
        return f'<tr class="group"><th colspan="{len(grid.header)}">{_cell(row[0])}</th></tr>'
    return (
        f"<tr>{''.join(f'<td{_side(grid, at)}>{_cell(x)}</td>' for at, x in enumerate(row))}</tr>"
    )


def _side(grid: Grid, column: int) -> str:
    return ' class="n"' if column >= grid.text_columns else ""


def _cell(cell: Cell) -> str:
    if isinstance(cell, Link):
        return f'<a href="{escape(cell.href)}">{escape(cell.text)}</a>'
    return f"<mark>{escape(cell.text)}</mark>" if isinstance(cell, Marked) else escape(cell)


def _file_name(label: str) -> str:
    return label.lower().replace(" ", "-")
