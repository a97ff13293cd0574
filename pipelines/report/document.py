"""Turns sections into the report's page, a workbook and figures as files."""

import base64
import io
from collections.abc import Sequence
from pathlib import Path

from pipelines.report import drawing, links
from pipelines.report.blocks import Figure, Grid, Section
from pipelines.report.run import Run
from pipelines.report.templating import render
from pipelines.store.saving import Rows, save_workbook


def cohort_report(run: Run, sections: list[Section], fingerprint: str) -> str:
    nouns = ("subject", "visit", "file", "error", "warning")
    return render(
        "report.html",
        kicker="Cohort report",
        title=run.study,
        counts={x: getattr(run, f"n_{x}s") for x in nouns} | {"rejected file": run.n_rejected},
        sections=[sections[0], Section("changes", "What changed"), *sections[1:]],
        library=drawing.library(),
        viewer=links.VIEWER,
        workbook=base64.b64encode(workbook(sections)).decode(),
        fingerprint=fingerprint,
    )


def workbook(sections: list[Section]) -> bytes:
    contents: list[list[str]] = []
    sheets: dict[str, tuple[Sequence[str], Rows]] = {
        "Contents": (("sheet", "title", "note"), contents)
    }
    for block in (x for section in sections for x in section.blocks):
        if isinstance(block, Grid) and block.rows:
            name = block.label or f"List {len(sheets)}"
            contents.append([name, block.title, block.note])
            shown = block.header, [list(map(str, row)) for row in block.rows]
            sheets[name] = (block.data.columns, block.data.cells()) if block.data else shown
    saved = io.BytesIO()
    save_workbook(saved, sheets)
    return saved.getvalue()


def export(sections: list[Section], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "tables.xlsx").write_bytes(workbook(sections))
    figures = [x for section in sections for x in section.blocks if isinstance(x, Figure)]
    for figure in figures:
        drawing.save(figure.chart, folder / figure.file_name)
    captions = "".join(f"{x.label}. {x.title}. {x.note}\n\n" for x in figures)
    (folder / "captions.txt").write_text(captions, encoding="utf-8")
