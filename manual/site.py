"""Hooks for MkDocs. The pages link to files outside docs/ as a checkout has them, and the site takes those in."""

import os
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
PAGES_OUTSIDE = {ROOT / "README.md": "index.md", ROOT / "CONTRIBUTING.md": "contributing/index.md"}
LINK = re.compile(r"(?<=\]\()(?![a-z]+:|#)([^)#\s]+)")


def on_files(files, config):
    for source, place in PAGES_OUTSIDE.items():
        files.append(File.generated(config, place, content=source.read_text("utf-8")))
    for page in list(files.documentation_pages()):
        source = source_of(page.src_uri)
        for path in LINK.findall(page.content_string):
            take_in((source.parent / path).resolve(), files, config)
    return files


def on_page_markdown(markdown, page, **_):
    source, folder = source_of(page.file.src_uri), os.path.dirname(page.file.src_uri) or "."
    if page.file.src_uri.startswith("source/"):
        return markdown
    return LINK.sub(lambda path: os.path.relpath(place_of((source.parent / path[0]).resolve()), folder), markdown)


def source_of(place):
    return next((source for source, its_place in PAGES_OUTSIDE.items() if its_place == place), DOCS / place)


def place_of(path):
    """In the site. A file of the checkout is shown as a page."""
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    return PAGES_OUTSIDE.get(path) or f"source/{os.path.relpath(path, ROOT).replace('.', '_')}.md"


def take_in(path, files, config):
    """One that does not exist is left out, so that its link fails the build."""
    place = place_of(path)
    if files.get_file_from_path(place) or not place.startswith("source/") or not path.exists():
        return
    listed = sorted(item for item in path.iterdir() if item.is_file()) if path.is_dir() else [path]
    blocks = [
        f"## {item.relative_to(ROOT)}\n\n~~~~~{item.suffix[1:]}\n{item.read_text('utf-8')}\n~~~~~" for item in listed
    ]
    files.append(File.generated(config, place, content="\n\n".join([f"# {path.name}", *blocks])))
