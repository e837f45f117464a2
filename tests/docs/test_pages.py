"""What holds for every page of the manual."""

import re

import pytest

from docs import generate
from tests.docs.test_tutorial import BLOCK, DOCS
from tests.support.commands import ROOT

MANUAL = [
    *(DOCS / name for name in ("README.md", "tutorial.md", "glossary.md")),
    *sorted(DOCS.glob("*/*.md")),
    ROOT / "examples/site/README.md",
]


def links(page):
    """Each link within the repository, as its file and its anchor."""
    found = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8"))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in found]


def leads_somewhere(target, anchor):
    if not (anchor and target.exists()):
        return target.exists()
    headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
    return anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


@pytest.mark.parametrize("page", MANUAL, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    assert [link for link in links(page) if not leads_somewhere(*link)] == []


def test_the_index_links_to_every_page():
    linked = {target for target, _ in links(DOCS / "README.md")}
    assert {page.resolve() for page in DOCS.rglob("*.md")} - linked == {DOCS / "README.md"}


def test_the_examples_use_only_flags_that_exist():
    """Some examples are not run, because they need a cluster or a database."""
    blocks = [block for page in MANUAL for block in BLOCK.findall(page.read_text("utf-8"))]
    scripts = "".join(code for language, code in blocks if language == "sh").replace("\\\n", "")
    calls = re.findall(r"(?:^|\| )online-submod (\w+)([^|\n]*)", scripts, re.MULTILINE)
    assert calls
    for command, arguments in calls:
        assert set(re.findall(r" (--[\w-]+)", arguments)) <= generate.options(command).keys()
