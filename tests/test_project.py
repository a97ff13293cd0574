"""The layout's rules, and the manual's agreement with the code."""

import ast
import re
from pathlib import Path

import pytest

from pipelines.methods import METHODS
from scripts.update_docs import generated

ROOT = Path(__file__).parents[1]


def imports_in(path):
    files = path.rglob("*.py") if path.is_dir() else [path]
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text()))]
    plain = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    return plain | {node.module for node in nodes if isinstance(node, ast.ImportFrom)}


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [
        ("pft_core", {"pft", "schemas", "pipelines", "prefect", "duckdb", "pandera"}),
        ("schemas", {"pft", "pft_core", "pipelines", "prefect"}),
    ],
)
def test_lower_layers_import_nothing_above_them(package, forbidden):
    assert {name.partition(".")[0] for name in imports_in(ROOT / package)} & forbidden == set()


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_method_declares_all_the_science_that_it_runs(method):
    """Or a change there would leave stale results in the cache."""
    imported = set().union(*(imports_in(ROOT / path) for path in method.code))
    used = {"/".join(name.split(".")[:2]) for name in imported if name.startswith("pft_core.")}
    assert used - {"pft_core/common"} <= set(method.code)


def test_generated_files_are_current():
    stale = [path.name for path, text in generated().items() if path.read_text() != text]
    assert stale == [], "run: python scripts/update_docs.py"


def test_links_in_the_manual_lead_somewhere():
    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
    links = [
        (page, x) for page in pages for x in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text())
    ]
    assert len(links) > 10
    assert [link for page, link in links if not (page.parent / link).exists()] == []
