"""Parses XML without entities, within a depth limit, and remembers each element's line."""

import re
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from pipelines.common.errors import RejectedError
from pipelines.common.text import PADDING, decode
from pipelines.settings.input import Limits

LINE = "{line}"
_MANY = 100_000


def parse_xml(data: bytes, encoding: str | None, limits: Limits) -> Element:
    """Tags lose their namespace, and each element gets its line as the attribute `LINE`."""
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", data)
    legacy = declared[1].decode() if declared and b"utf" not in declared[1].lower() else None
    text = decode(data, legacy or encoding)[0].replace(PADDING, " ")
    if text.count("<") - text.count("</") + text.count("=") > limits.xml_nodes:
        message = f"the XML has over {limits.xml_nodes} elements and attributes"
        raise RejectedError("too_large", message, advice="(limits.xml_nodes)")
    builder, parser = TreeBuilder(), expat.ParserCreate()
    skipped_lines = text[: len(text) - len(text.lstrip())].count("\n")
    depth = closed = filled = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        line = parser.CurrentLineNumber + skipped_lines
        if depth > limits.xml_depth:
            message = f"elements nest deeper than {limits.xml_depth}"
            raise RejectedError("too_large", message, line, advice="(limits.xml_depth)")
        builder.start(tag.rpartition(":")[2], attributes | {LINE: str(line)})

    def end(tag: str) -> None:
        nonlocal depth, closed, filled
        depth -= 1
        closed += 1
        filled += bool((builder.end(tag.rpartition(":")[2]).text or "").strip())
        if closed > _MANY > 20 * filled:
            message = "the XML is a mass of empty elements, as no export is. Export it again"
            raise RejectedError("too_large", message)

    def refuse_entities(*_: object) -> None:
        message = "the XML declares entities, which no export does and which are never expanded"
        raise RejectedError("xml_entities", message, parser.CurrentLineNumber + skipped_lines)

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = refuse_entities
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        message = (
            f"the XML is damaged or cut short ({expat.ErrorString(error.code)}). Export it again"
        )
        raise RejectedError("bad_xml", message, error.lineno + skipped_lines) from None
    return builder.close()
