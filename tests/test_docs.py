"""The manual's Python examples run, page by page, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
PAGES = [
    ROOT / "README.md",
    *(page for part in ("docs", "spec", "formats") for page in (ROOT / part).rglob("*.md")),
]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


def name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("page", sorted(page for page in PAGES if EXAMPLE.search(page.read_text())), ids=name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text(), {"__name__": "example"}
    for example in EXAMPLE.finditer(text):
        # Blank lines in front, so that a traceback gives the line of the page.
        exec(compile("\n" * text.count("\n", 0, example.start(1)) + example[1], page, "exec"), namespace)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", sorted(PAGES), ids=name)
def test_links_lead_somewhere_and_figures_are_filled_in(page):
    text = page.read_text()
    prose = re.sub(r"```.*?```|`.*?`|^    .*?$", "", text, flags=re.DOTALL | re.MULTILINE)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor
    assert not re.search(r"<!-- figures: \S+ -->\s*<!-- end -->", text)
