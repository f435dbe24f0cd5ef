"""Runs the examples of the README and the manual.

A page's `python` blocks share a namespace, and the `aplin` lines of its `sh` blocks run between
them, in a folder that holds `samples/`. A block after `<!-- needs: WHAT -->` cannot run here.
"""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from aplin_datasets._samples import FOLDER

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- needs: [^>]*-->\n)?^```(python|sh)\n(.*?)^```", re.S | re.M)


def examples(page):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(language, code) for needs, language, code in found if not needs]


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.stem)
def test_examples_run(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    shutil.copytree(FOLDER, tmp_path / "samples")
    namespace = {"__name__": "__main__"}
    for language, code in examples(page):
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            if line.startswith("aplin "):
                run = cli(*shlex.split(line, comments=True)[1:])
                assert run.code == 0, f"{line}\n{run.err}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.S)
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
