"""Pins a release for the tests of what stays stable: python scripts/pin_release.py COMMIT

That commit's own code lists its public surface, and stores a small synthetic study.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def pin(revision: str) -> Path:
    commit = _output("git", "rev-parse", "--short=7", f"{revision}^{{commit}}").decode().strip()
    target = ROOT / "tests/releases" / commit
    if target.exists():
        sys.exit(f"{commit} is pinned already, and a pin is never changed.")
    with tempfile.TemporaryDirectory() as scratch:
        source, study = Path(scratch, "source"), Path(scratch, "study")
        with tarfile.open(fileobj=io.BytesIO(_output("git", "archive", commit))) as archive:
            archive.extractall(source, filter="data")
        surface = _output(sys.executable, ROOT / "scripts/release/surface.py", code=source)
        _output(sys.executable, ROOT / "scripts/release/study.py", study, code=source)
        target.mkdir()
        (target / "surface.txt").write_bytes(surface)
        with tarfile.open(target / "study.tar.xz", "w:xz") as archive:
            archive.add(study, "study", filter=_without_owner)
    return target


def _without_owner(member: tarfile.TarInfo) -> tarfile.TarInfo:
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


def _output(*command: str | Path, code: Path = ROOT) -> bytes:
    return subprocess.check_output(command, cwd=ROOT, env=os.environ | {"PYTHONPATH": str(code)})


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    print(f"Pinned. Commit {pin(sys.argv[1]).relative_to(ROOT)}")
