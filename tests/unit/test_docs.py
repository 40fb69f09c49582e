"""The manual's links lead somewhere, its flags exist, and its Python runs."""

import re

import pytest

from freshgate.cli import main
from tests.support.rig import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    return {
        re.sub(r"[^\w -]", "", title).lower().replace(" ", "-")
        for title in re.findall(r"(?m)^#+ (.*)", page.read_text())
    }


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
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
    assert set(re.findall(r"`(--[a-z-]+)", text)) <= every_flag


def test_the_readme_leads_to_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []


@pytest.mark.parametrize(
    ("page", "printed"), [("python.md", "7.626709"), ("library.md", "300.0 {'Temperature': {'value': 4.2")]
)
def test_a_python_page_runs(capsys, page, printed):
    exec("\n".join(re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs" / page).read_text())), {})
    assert f"\n{printed}" in f"\n{capsys.readouterr().out}"
