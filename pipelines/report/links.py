"""Where the pages are, beside the report."""

import hashlib
import json
import re
from urllib.parse import quote

from pipelines.common.serial import digest

PAGES = "subjects"
STATUS = "status.html"
QUESTIONS = "questions"
CENTRES = "centres"
VIEWER = f"{PAGES}/index.html"
DATA_SCRIPT = re.compile(r"data/[0-9a-f]{20}\.js")


def to_subject(centre: str, subject: str) -> str:
    """From the cohort report."""
    return f"{VIEWER}#{quote(centre, safe='')}/{quote(subject, safe='')}"


def centre_name(centre: str) -> str:
    """For a centre's question list and page, without the ending."""
    return centre if re.fullmatch(r"\w[\w .-]{0,80}", centre) else f"centre-{digest(centre)}"


def own_page_name(centre: str, subject: str) -> str:
    """Readable, and told apart by a hash even where the file system ignores case."""
    readable = re.sub(r"[^A-Za-z0-9]+", "-", f"{centre}-{subject}").strip("-")[:60] or "subject"
    return (
        f"{readable}-{hashlib.sha256(json.dumps([centre, subject]).encode()).hexdigest()[:16]}.html"
    )
