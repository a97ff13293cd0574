from pipelines.ingest.formats.unpack import read_parts
from pipelines.ingest.records import Export
from pipelines.ingest.vocabulary.meanings import Vocabulary
from pipelines.settings.input import InputSettings, Limits


def parts(content, limits=None, **settings):
    data = content.encode() if isinstance(content, str) else content
    return list(read_parts(data, Vocabulary(InputSettings(**settings)), Limits(**limits or {})))


def read(content, **settings):
    (part,) = parts(content, **settings)
    assert isinstance(part.result, Export), part.result.message
    return part.result


def rejection(content, **settings):
    (part,) = parts(content, **settings)
    assert not isinstance(part.result, Export)
    return part.result


def values(export):
    """{(subject, stage, measure): value}"""
    return {
        (row.identity.subject, stage or row.identity.stage, measure): value
        for row in export.rows
        for stage, measure, value, *_ in row.values
    }


def messages(export):
    return " ".join(found.message for found in export.findings)
