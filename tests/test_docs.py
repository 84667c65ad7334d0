"""The Python blocks of each page run in order, and its links lead somewhere."""

import re
import sys
import types
from pathlib import Path

import pytest

import pdmpdsl

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), flags=re.S | re.M)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = types.ModuleType("manual_page")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    for number, block in enumerate(blocks(page), 1):
        exec(compile(block, f"{page.name}, block {number}", "exec"), vars(module))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.S)
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_loads_and_is_in_the_manual():
    manual = " ".join(page.read_text(encoding="utf-8") for page in PAGES if page.name != "api.md")
    assert all(getattr(pdmpdsl, name) is not None for name in pdmpdsl.__all__)
    assert [name for name in pdmpdsl.__all__ if not re.search(rf"\b{name}\b", manual)] == []


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^::: pdmpdsl\.(\w+)$", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"), flags=re.M)
    assert sorted(listed) == pdmpdsl.__all__
