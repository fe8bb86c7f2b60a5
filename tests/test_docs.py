"""Runs the examples of the README and docs/, page by page, in an empty folder.

A ```sh or ```python block runs unless its fence also says `no-run`. A block whose fence says title="NAME"
is written to that file. A command must exit with 0, unless it ends in a comment such as `# exit code 3`.
"""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from scripts import write_keys_page
from tests.command import run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)([^\n]*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def run_shell(script):
    lines = [line for line in script.replace("\\\n", " ").splitlines() if line.partition("#")[0].strip()]
    if all(line.startswith("distbb ") and not re.search(r"[|<>;&$`*]", line) for line in lines):
        for line in lines:
            outcome = run(*shlex.split(line, comments=True)[1:])
            expected = int(line.partition("# exit code ")[2] or 0)
            assert outcome.code == expected, f"{line}\n{outcome.out}{outcome.err}"
    else:
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        subprocess.run(["bash", "-euo", "pipefail", "-c", script], env={**os.environ, "PATH": path}, check=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for language, marks, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if title := re.search(r'title="(.+?)"', marks):
            Path(title[1]).write_text(text, encoding="utf-8")
        elif language == "sh" and "no-run" not in marks:
            run_shell(text)
        elif language == "python" and "no-run" not in marks:
            exec(compile(text, page.name, "exec"), namespace)


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def leads_somewhere(page, link):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchors(target).count(anchor) == 1)


def test_links_lead_somewhere():
    others = [ROOT / name for name in ("CONTRIBUTING.md", "examples/README.md", "scripts/benchmark/README.md")]
    links = [(page, link) for page in PAGES + others for link in re.findall(r"\]\(([\w./#-]+)\)", prose(page))]
    assert [(page.name, link) for page, link in links if not leads_somewhere(page, link)] == []


def test_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_page_of_keys_is_current():
    assert write_keys_page.PAGE.read_text(encoding="utf-8") == write_keys_page.page(), "run scripts.write_keys_page"


def test_source_files_that_the_docs_name_exist():
    sources = [str(path) for folder in ("distbb", "tests", "scripts") for path in (ROOT / folder).rglob("*.py")]
    texts = [page.read_text(encoding="utf-8") for page in (*PAGES, ROOT / "CONTRIBUTING.md")]
    named = {name for text in texts for name in re.findall(r"`([\w/]+\.py)`", text)}
    assert [name for name in named if not any(source.endswith(f"/{name}") for source in sources)] == []
