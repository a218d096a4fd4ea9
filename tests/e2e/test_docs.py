"""What the Markdown files point at exists: their links, their anchors and the source paths that they name."""

import re
import subprocess

import pytest

from harness.services import ROOT

LISTED = subprocess.run(
    ["git", "ls-files", "--cached", "--others", "--exclude-standard"],
    cwd=ROOT,
    capture_output=True,
    text=True,
    check=True,
).stdout.splitlines()
FILES = sorted({ROOT / name for name in LISTED if (ROOT / name).exists()})
FILES_AND_FOLDERS = {*FILES, *(folder for file in FILES for folder in file.parents if folder.is_relative_to(ROOT))}
PAGES = [str(file.relative_to(ROOT)) for file in FILES if file.suffix == ".md"]
SOURCE_PATH = re.compile(r"[\w.{},-]+/[\w./{},-]*|[\w-]+\.(?:rs|py|proto|sh|sql|html|md)")


def prose(page):
    return re.sub(r"^ *```.*?^ *```$", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def resolves(page, link):
    path, _, anchor = link.partition("#")
    target = (page.parent / path).resolve() if path else page
    return target in FILES_AND_FOLDERS and (not anchor or anchor in anchors(target))


def expand(path):
    """`a/{b,c}` is `a/b` and `a/c`."""
    choice = re.search(r"\{(.*?)\}", path)
    if not choice:
        return [path]
    return [whole for one in choice[1].split(",") for whole in expand(path.replace(choice[0], one, 1))]


def exists(path):
    """A page may leave out the first folders of a path, where its text has named them."""
    return any(str(known).endswith("/" + path.rstrip("/")) for known in FILES_AND_FOLDERS)


@pytest.mark.parametrize("name", PAGES)
def test_every_relative_link_and_anchor_resolves(name):
    page = ROOT / name
    links = re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page))
    assert [link for link in links if not resolves(page, link)] == []


@pytest.mark.parametrize("name", ["CONTRIBUTING.md", "docs/architecture.md", "docs/guarantees.md"])
def test_every_source_path_exists(name):
    quoted = set(re.findall(r"`([^`]+)`", prose(ROOT / name)))
    paths = [path for text in sorted(quoted) if SOURCE_PATH.fullmatch(text) for path in expand(text)]
    assert paths
    assert [path for path in paths if not exists(path)] == []
