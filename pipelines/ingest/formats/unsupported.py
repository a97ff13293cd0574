"""Names a format that is not read, and says what to send instead."""

import re
import zipfile

from pipelines.common.errors import IgnoredError, RejectedError
from pipelines.common.text import encoding_of, has_controls

DOCUMENT = "a document or picture. A printed report is not read: send the device's export"
_TABLE = "Export the table as CSV or Excel"
_DEVICE = "Export the results or curves from the device's software as CSV, Excel or ndd XML"
_UNPACK = "Unpack it, or pack it as zip or gzip"
_DOCUMENTS = (b"%PDF", b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"{\\rtf")
_BINARY = (
    (rb".{4}Standard (Jet|ACE) DB", "an Access database", _TABLE),
    (rb"SQLite format 3\0", "an SQLite database", f"{_TABLE}. From ndd software, export XML"),
    (rb"RD[ABX][23]\n|X\n\0\0\0[\2\3]", "R data", "Save the table with write.csv"),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", _TABLE),
    (rb"\x89HDF\r\n", "an HDF5 file", _TABLE),
    (rb"ARROW1|FEA1", "a Feather file", "Save it as Parquet"),
    (rb".{128}DICM", "a DICOM file", _DEVICE),
    (rb"\*\*COMPRESSED\*\*", "a SAS CPORT file", "Send the sas7bdat, or an XPORT file"),
    (
        rb"\0{12}\xc2\xea\x81\x63",
        "a SAS catalogue of formats",
        "Send a list of what the codes mean instead",
    ),
    (rb".{40}ASCII SPSS PORT FILE", "an SPSS portable file", "Save it as .sav"),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd", "a bzip2, xz or zstd archive", _UNPACK),
    (rb".{257}ustar[\0 ]", "a tar archive", _UNPACK),
)
_TEXT = (
    (r"\d{3}8000\d{4}\s+\d{7}", "a GDT record for practice software", _DEVICE),
    (r"(MSH|FHS|BHS)\|\^", "an HL7 message", _DEVICE),
    (r"<.*?<?(ClinicalDocument|hl7\.org|hl7-org)", "an HL7 document", _DEVICE),
    (r'\{.*"resourceType"', "an HL7 FHIR resource", _DEVICE),
    (r'(\[\s*)?\{\s*"', "JSON", _TABLE),
    (r"<.*office:spreadsheet", "an XML spreadsheet", "Save it as .xlsx"),
    (r"(?i:(<[?!][^>]*>\s*)*<(!doctype html|html|table))", "a web page or printed report", _DEVICE),
    (r"<\?xml|<!", "XML, but not an ndd export", _DEVICE),
)
_BINARY_KIND = re.compile(
    b"|".join(b"(?P<_%d>%s)" % (n, x[0]) for n, x in enumerate(_BINARY)), re.S
)
_TEXT_KIND = re.compile("|".join(f"(?P<_{n}>{x[0]})" for n, x in enumerate(_TEXT)), re.S)
_PRINTED_LINE = re.compile(r"(?im)^\W*(FEV ?1|FVC|PEF|TLC|LCI)\b[^;,\t\n]* \d+[.,]\d")


def refuse_binary(head: bytes) -> None:
    if head.startswith(_DOCUMENTS):
        raise IgnoredError("not_an_export", DOCUMENT)
    if found := _BINARY_KIND.match(head):
        raise _named(*_BINARY[int(str(found.lastgroup)[1:])][1:])


def refuse_text(start: str) -> None:
    if found := _TEXT_KIND.match(start.lstrip()):
        raise _named(*_TEXT[int(str(found.lastgroup)[1:])][1:])


def refuse_zip(archive: zipfile.ZipFile) -> None:
    names = archive.NameToInfo
    if "word/document.xml" in names or "ppt/presentation.xml" in names:
        raise IgnoredError("not_an_export", DOCUMENT)
    if "xl/workbook.bin" in names:
        raise _named("a binary Excel workbook", "Save it as .xlsx")
    if "mimetype" in names and "content.xml" in names:
        raise _named("an OpenDocument file", "Save a spreadsheet as .xlsx")


def with_better_reason(head: bytes, error: RejectedError) -> RejectedError:
    """For a text that gave nothing, as it may be no table at all."""
    if error.code not in ("no_header", "encoding"):
        return error
    start = head[:4096].decode(encoding_of(head[:4096], "latin-1"), "replace")
    if len(_PRINTED_LINE.findall(start)) > 1:
        message = f"it looks like a printed report. {_DEVICE}. As a table, {error.message}"
        return RejectedError(error.code, message, error.line, advice=error.advice)
    if has_controls(start):
        return RejectedError("not_text", "the file is binary or damaged. Export it again as text")
    return error


def _named(what: str, instead: str) -> RejectedError:
    return RejectedError("unknown_format", f"it is {what}, which is not read. {instead}")
