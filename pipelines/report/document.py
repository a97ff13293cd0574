"""Turns sections into the report's page, a workbook and figures as files."""

import base64
import io
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path

from pipelines.common.progress import logger
from pipelines.common.wording import counted
from pipelines.report import charts, drawing, links
from pipelines.report.blocks import Block, Figure, Grid, Section, Text
from pipelines.report.run import Run
from pipelines.report.templating import render
from pipelines.store.saving import Rows, save_workbook, whole_file


def cohort_report(
    run: Run, sections: list[Section], fingerprint: str, viewer: str | None = links.VIEWER
) -> str:
    return render(
        "report.html",
        kicker="Cohort report",
        title=run.study,
        sections=sections,
        library=drawing.library(),
        viewer=viewer,
        workbook=base64.b64encode(workbook(sections)).decode(),
        fingerprint=fingerprint,
    )


def report_alone(run: Run, sections: list[Section]) -> str:
    """For a folder that has no other page to link to."""

    def unlinked(block: Block) -> Block:
        if isinstance(block, Figure):
            hint = block.hint.replace(charts.CLICK, "")
            return replace(block, chart=drawing.for_print(block.chart), hint=hint)
        return replace(block, link=None) if isinstance(block, Text) else block

    alone = [replace(x, blocks=list(map(unlinked, x.blocks))) for x in sections]
    return cohort_report(run, alone, "", viewer=None)


def workbook(sections: list[Section]) -> bytes:
    contents: list[list[str]] = []
    sheets: dict[str, tuple[Sequence[str], Rows]] = {
        "Contents": (("sheet", "title", "note"), contents)
    }
    lists = count(1)
    for block in (x for section in sections for x in section.blocks):
        if isinstance(block, Grid) and block.rows:
            name = block.label or f"List {next(lists)}"
            contents.append([name, block.title, block.note])
            shown = block.header, [list(map(str, row)) for row in block.rows]
            sheets[name] = (block.data.columns, block.data.cells()) if block.data else shown
            if block.data:
                sheets[f"{name} as printed"] = shown
    saved = io.BytesIO()
    save_workbook(saved, sheets)
    return saved.getvalue()


def export(sections: list[Section], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with whole_file(folder / "tables.xlsx") as stream:
        stream.write(workbook(sections))
    figures = [x for section in sections for x in section.blocks if isinstance(x, Figure)]
    for figure in figures:
        if without_font := drawing.save(figure.chart, folder / figure.file_name):
            _warn_of_boxes(figure, without_font)
    captions = "".join(f"{x.label}. {x.title}. {x.note}\n\n" for x in figures)
    with whole_file(folder / "captions.txt") as stream:
        stream.write(captions.encode())


def _warn_of_boxes(figure: Figure, characters: set[str]) -> None:
    """Names their scripts, such as CJK or THAI, since the labels themselves are study data."""
    scripts = sorted({unicodedata.name(x, "UNNAMED").split()[0] for x in characters})
    logger.warning(
        f"Warning: {figure.label} has {counted(len(characters), 'character')} "
        f"({', '.join(scripts)}) for which this machine has no font, so {figure.file_name}.pdf and "
        ".png show empty boxes. Install a font for that script, such as Noto, and export again."
    )
