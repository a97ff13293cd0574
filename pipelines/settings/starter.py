"""Writes a starter study."""

from pathlib import Path

from pipelines.common.errors import UsageError
from pipelines.common.resources import CONFIG


def write_starter(study: Path) -> list[str]:
    """The names of what was written. Nothing that exists is touched."""
    if study.exists() and not study.is_dir():
        raise UsageError(f"{study} is a file, not a folder.")
    contents = {
        "study.toml": (CONFIG / "study.toml").read_text(encoding="utf-8"),
        "subjects.csv": "centre,subject,visit,visit_date,sex,age,height_cm,weight_kg,ethnicity\n",
        "overrides.csv": "centre,subject,visit,file,recording,breath,action,reason\n",
    }
    written = [name for name in (*contents, "raw/") if not (study / name).exists()]
    (study / "raw").mkdir(parents=True, exist_ok=True)
    for name in contents.keys() & written:
        (study / name).write_text(contents[name], encoding="utf-8")
    return written
