import base64
import html
import io
import json
import re

from python_calamine import CalamineWorkbook

PEOPLE = "subject,sex,age,height_cm,arm,fev1_l,fvc_l\n"


def summary_table(*subjects):
    return PEOPLE + "".join(
        f'"{name}",male,{30 + at},175,{"ab"[at % 2]},{3 + at / 10},5\n'
        for at, name in enumerate(subjects)
    )


def report_of(study):
    return (study / "results/report.html").read_text(encoding="utf-8")


def status_of(study):
    return (study / "results/status.html").read_text(encoding="utf-8")


def words_of(markup):
    markup = re.sub(r"<(script|style|svg).*?</\1>", "", markup, flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def section(page, anchor):
    """The words of a section, without markup."""
    (body,) = re.findall(rf'<section id="{anchor}">(.*?)</section>', page, re.DOTALL)
    return words_of(body)


def sheets_of(page):
    saved = base64.b64decode(re.search(r'base64,([^"]*)"', page)[1])
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(saved))
    return {name: workbook.get_sheet_by_name(name).to_python() for name in workbook.sheet_names}


def drawn(page):
    """The row behind each mark, once all figures are drawn. A line gives its first point."""
    page.wait_for_function("() => !document.querySelector('[aria-busy]')")
    return json.loads(
        page.evaluate(
            "JSON.stringify([...document.querySelectorAll('.role-mark > path')]"
            ".filter(x => x.getAttribute('fill') !== 'transparent')"
            ".map(x => x.__data__.datum).filter(Boolean), (key, x) => /^[xy]s$/.test(key) ? 0 : x)"
        )
    )


def tick_labels(figure):
    return figure.locator(".role-axis-label text").all_text_contents()
