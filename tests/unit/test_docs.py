"""The manual's links lead somewhere, its flags exist, and its Python runs."""

import re

import pytest

from freshgate.cli import main
from manual import reference
from tests.support.rig import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
CITING = ("freshgate", "gateway", "shared", "sensor_node", "requester", "testbed", "examples", "benchmarks")
NOT_FOR_OWNERS = r"AoI|Δ|λ|\bbelief|\bB\b"


def anchors(page):
    return {
        re.sub(r"[^\w -]", "", title).lower().replace(" ", "-")
        for title in re.findall(r"(?m)^#+ (.*)", page.read_text())
    }


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_and_flags(page):
    text = page.read_text()
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)
    for command, rest in re.findall(r"(?m)(?:^|`|bin/)freshgate ([a-z]+)([^`#\n]*)", text):
        known = {name for option in main.commands[command].params for name in (*option.opts, *option.secondary_opts)}
        assert set(re.findall(r"--[a-z-]+", rest)) <= known
    every_flag = {
        name
        for command in main.commands.values()
        for option in command.params
        for name in (*option.opts, *option.secondary_opts)
    }
    assert set(re.findall(r"`(--[a-z-]+)", text)) <= every_flag | {"--help"}


def test_the_readme_leads_to_every_page():
    assert [page for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in PAGES[0].read_text()] == []


def test_the_reference_is_that_of_the_code():
    assert [path.name for path, text in reference.pages().items() if path.read_text() != text] == [], "run make docs"


def test_pages_for_owners_use_their_words():
    texts = {page.name: re.sub("`[^`\n]+`", "", page.read_text()) for page in (ROOT / "docs/devices").glob("*.md")}
    assert {name: found for name, text in texts.items() if (found := re.findall(NOT_FOR_OWNERS, text))} == {}
    assert "slot" not in texts["tutorial.md"].lower()


def test_the_code_and_the_examples_cite_only_pages_that_exist():
    files = [
        path for folder in CITING for path in (ROOT / folder).rglob("*") if path.is_file() and path.suffix != ".pyc"
    ]
    cited = {page for path in files for page in re.findall(r"docs/[\w/-]+\.md", path.read_text(errors="replace"))}
    assert cited
    assert [page for page in cited if not (ROOT / page).exists()] == []


def test_the_python_guide_runs(capsys):
    exec("\n".join(re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs/research/python.md").read_text())), {})
    printed = capsys.readouterr().out
    assert ("7.626709" in printed, "300.0 {'Temperature': {'value': 4.2" in printed) == (True, True)
