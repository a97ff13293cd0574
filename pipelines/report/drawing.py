"""What vl-convert gives us, without a network: the library for pages, and figures as files."""

import contextlib
import functools
import os
import re
import tempfile
from importlib.metadata import version
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

import vl_convert

from pipelines.report.vegalite import VERSION, WIDTH, Spec
from pipelines.store.saving import whole_file

_PAGE_WIDTH_PT = 180 / 25.4 * 72
_DOTS_PER_INCH = 600
_END = "\n// End of the library\n"
# Unicode leaves this place in its Greek block empty.
_IN_NO_FONT = "\u03a2"
# One of these in a label makes vl-convert abort the process.
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


@functools.cache
def library() -> str:
    """Vega-Embed and all it needs as one script. Bundling takes 3 s, so it is kept."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    kept = Path(home, "pft", f"vega-lite-{VERSION}-{version('vl-convert-python')}.js")
    with contextlib.suppress(OSError, UnicodeError):
        if (script := kept.read_text(encoding="utf-8")).endswith(_END):
            return script
    script = vl_convert.javascript_bundle(vl_version=VERSION) + _END  # type: ignore[call-arg]
    with contextlib.suppress(OSError):
        kept.parent.mkdir(parents=True, exist_ok=True)
        # Runs of several studies may get here at once.
        with tempfile.NamedTemporaryFile(dir=kept.parent, delete=False) as draft:
            draft.write(script.encode())
        Path(draft.name).replace(kept)
    return script


def svg(chart: Spec) -> str:
    return vl_convert.vegalite_to_svg(for_print(chart), VERSION, allowed_base_urls=[])


def save(chart: Spec, stem: Path) -> set[str]:
    """As SVG, PDF and PNG, at a scale that makes a full row of panels 180 mm wide.

    Returns the characters for which there is no font. vl-convert draws them as empty boxes, and
    says nothing.
    """
    drawn = svg(chart)
    scale = _PAGE_WIDTH_PT / WIDTH
    printed = re.sub(
        r' (width|height)="([\d.]+)"', lambda x: f' {x[1]}="{float(x[2]) * scale}"', drawn, count=2
    )
    forms = {
        ".svg": drawn.encode(),
        ".png": vl_convert.svg_to_png(drawn, scale, _DOTS_PER_INCH),
        ".pdf": vl_convert.svg_to_pdf(printed),
    }
    for suffix, content in forms.items():
        with whole_file(stem.with_suffix(suffix)) as stream:
            stream.write(content)
    return {
        character
        for text in ElementTree.fromstring(drawn).iterfind(".//{*}text")
        for character in "".join(text.itertext())
        if not (character.isascii() or character.isspace())
        and _drawn(character, font := text.get("font-family", "")) == _drawn(_IN_NO_FONT, font)
    }


@functools.cache
def _drawn(character: str, font: str) -> bytes:
    """vl-convert does not tell which fonts it has, so we look at what it draws."""
    return vl_convert.svg_to_png(
        '<svg xmlns="http://www.w3.org/2000/svg" width="60" height="40">'
        f'<text x="20" y="30" font-size="24" font-family={quoteattr(font)}>{character}</text></svg>'
    )


def for_print(part: Any) -> Any:
    """A figure for a journal must not name the people behind its points."""
    if isinstance(part, dict):
        return {key: for_print(x) for key, x in part.items() if key not in ("href", "tooltip")}
    if isinstance(part, str):
        return _NOT_IN_XML.sub(" ", part)
    return [for_print(x) for x in part] if isinstance(part, list) else part
