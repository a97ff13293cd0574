"""`study.toml` as plain data. This loads far quicker than the checked settings do."""

import tomllib
from pathlib import Path
from typing import Any

from pipelines.common.errors import RejectedError, UsageError
from pipelines.common.text import decode


def read_document(study: Path) -> dict[str, Any]:
    path = study / "study.toml"
    if not path.exists():
        return {}
    try:
        return tomllib.loads(decode(path.read_bytes())[0])
    except (tomllib.TOMLDecodeError, RejectedError, OSError) as error:
        raise UsageError(f"study.toml cannot be read: {error}") from None
