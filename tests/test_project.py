"""The agreement of the cache and of the manual with the code."""

import copy
import re
from pathlib import Path

import grimp
import pytest

from pipelines.execution.fingerprints import sources_of
from pipelines.methods import METHODS
from scripts.update_docs import generated

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def import_graph():
    return grimp.build_graph("pft_core", "schemas", "pipelines", cache_dir=None)


@pytest.mark.parametrize("root", [*(f"methods.{name}" for name in METHODS), "execution.jobs"])
def test_cache_follows_the_imports_that_an_independent_tool_finds(import_graph, root):
    graph = copy.deepcopy(import_graph)
    for listing in ("pipelines.methods", "pipelines.settings.sections"):
        for imported in graph.find_modules_directly_imported_by(listing):
            graph.remove_import(importer=listing, imported=imported)
    followed = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        for path in sources_of(f"pipelines.{root}")
    }
    assert followed >= graph.find_upstream_modules(f"pipelines.{root}")


def test_editing_one_method_leaves_the_cache_of_another_alone():
    folders = {path.parent.name for path in sources_of("pipelines.methods.plethysmography")}
    assert folders & {"washout", "airway", "plethysmography"} == {"plethysmography"}


def test_generated_files_are_current():
    stale = [path.name for path, text in generated().items() if path.read_text() != text]
    assert stale == [], "run: python scripts/update_docs.py"


def anchors(page):
    """As GitHub makes them from the headings."""
    text = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", text, flags=re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


PAGES = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]


def test_links_and_anchors_in_the_manual_lead_somewhere():
    link = re.compile(r"\]\(([^)#:]*)(?:#([^)]*))?\)")
    links = [(page, *found) for page in PAGES for found in link.findall(page.read_text())]
    assert len(links) > 50
    broken = []
    for page, path, anchor in links:
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []


def test_the_readme_leads_to_every_page():
    readme = PAGES[0].read_text()
    assert [x.name for x in PAGES[1:] if f"({x.relative_to(ROOT).as_posix()}" not in readme] == []
