from types import SimpleNamespace

from pipelines.ingest.centre import Centre
from pipelines.ingest.formats.source import Source
from pipelines.ingest.formats.unpack import read_parts
from pipelines.ingest.read import FileReader
from pipelines.ingest.records import REASON, Export, Identity
from pipelines.ingest.vocabulary.meanings import PERSON
from pipelines.settings.input import InputSettings, Limits
from schemas.measures import MEASURES


def parts(content, limits=None, **settings):
    data = content.encode() if isinstance(content, str) else content
    reader = FileReader(Centre(InputSettings(**settings)))
    return list(read_parts(Source.of(data), reader, Limits(**limits or {})))


def read(content, **settings):
    (part,) = parts(content, **settings)
    assert not part.result.refusal, part.result.refusal.text
    return part.result


def rejection(content, **settings):
    (part,) = parts(content, **settings)
    assert part.result.refusal
    return part.result.refusal


def rows(export: Export):
    """The export's columns, row by row."""
    columns = {name: column.tolist() for name, column in export.rows.items()}
    each = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    return [
        SimpleNamespace(
            identity=Identity._make(map(row.get, Identity._fields)),
            line=row["line"],
            person={name: row[name] for name in PERSON if row.get(name) is not None},
            values={name: x for name, x in row.items() if name in MEASURES and x is not None},
            cells={name: x for name, x in row.items() if x is not None},
        )
        for row in each
    ]


def values(export, counting=False):
    """{(subject, stage, measure): value}"""
    return {
        (row.identity.subject, row.identity.stage, name): value
        for row in rows(export)
        for name, value in row.cells.items()
        if name in MEASURES and not (counting and REASON + name in row.cells)
    }


def doubted(export):
    """The labels of the columns that it asks about."""
    doubts = [found.doubt for found in export.findings if found.doubt]
    return [label for doubt in doubts for label in doubt.labels or [doubt.about]]


def messages(export):
    return " ".join(found.text for found in export.findings)
