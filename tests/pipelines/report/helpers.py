import base64
import html
import io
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


def section(page, anchor):
    """The words of a section, without markup."""
    (body,) = re.findall(rf'<section id="{anchor}">(.*?)</section>', page, re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())


def sheets_of(page):
    saved = base64.b64decode(re.search(r'base64,([^"]*)"', page)[1])
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(saved))
    return {name: workbook.get_sheet_by_name(name).to_python() for name in workbook.sheet_names}
