"""Where the shipped data files are."""

from pathlib import Path

_HERE = Path(__file__).resolve().parents[1]
# A wheel carries `config/` inside this package; a checkout has it beside it.
_IN_CHECKOUT = _HERE.parent / "config"
CONFIG = _IN_CHECKOUT if not (_HERE / "_config").is_dir() else _HERE / "_config"
