"""What vl-convert gives us, without a network: the library for pages, and figures as files."""

import contextlib
import functools
import os
import re
import tempfile
from importlib.metadata import version
from pathlib import Path
from typing import Any

import vl_convert

from pipelines.report.vegalite import VERSION, WIDTH, Spec

_PAGE_WIDTH_PT = 180 / 25.4 * 72
_DOTS_PER_INCH = 600
_END = "\n// End of the library\n"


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


def save(chart: Spec, stem: Path) -> None:
    """As SVG, PDF and PNG, at a scale that makes a full row of panels 180 mm wide."""
    svg = vl_convert.vegalite_to_svg(_unlinked(chart), VERSION, allowed_base_urls=[])
    stem.with_suffix(".svg").write_text(svg, encoding="utf-8")
    scale = _PAGE_WIDTH_PT / WIDTH
    stem.with_suffix(".png").write_bytes(vl_convert.svg_to_png(svg, scale, _DOTS_PER_INCH))
    printed = re.sub(
        r' (width|height)="([\d.]+)"', lambda x: f' {x[1]}="{float(x[2]) * scale}"', svg, count=2
    )
    stem.with_suffix(".pdf").write_bytes(vl_convert.svg_to_pdf(printed))


def _unlinked(part: Any) -> Any:
    """A figure for a journal must not name the people behind its points."""
    if isinstance(part, dict):
        return {key: _unlinked(x) for key, x in part.items() if key not in ("href", "tooltip")}
    return [_unlinked(x) for x in part] if isinstance(part, list) else part
