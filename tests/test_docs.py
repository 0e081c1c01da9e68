"""The manual's snippets run, its links lead somewhere, and its options are the code's."""

import math
import os
import re
import subprocess
import sys
from configparser import ConfigParser
from dataclasses import asdict
from importlib.metadata import entry_points
from pathlib import Path

import pytest

from meritlag import Options, Status
from meritlag.options.ipopt_names import from_ipopt

ROOT = Path(__file__).resolve().parents[1]
PAGES = {
    str(path.relative_to(ROOT)): path.read_text(encoding="utf-8")
    for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
}
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.M | re.S)


def script_of(text):
    """Join the Python blocks, each on the lines that it has in the page."""
    script = ""
    for block in FENCED.finditer(text):
        if block[1] == "python":
            script += "\n" * (text.count("\n", 0, block.start(2)) - script.count("\n")) + block[2]
    return script


@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if "```python" in text])
def test_snippets_run(page, tmp_path):
    script = script_of(PAGES[page])
    assert PAGES[page].count("```python") == sum(
        b[0] == "python" for b in FENCED.findall(PAGES[page])
    )
    if not entry_points(group="pyomo.command", name="meritlag") and "pyomo" in script:
        script = "import pyomo_meritsolver" + script  # only an installation registers the solver
    (tmp_path / "page.py").write_text(script, encoding="utf-8")
    run = subprocess.run(
        [sys.executable, "page.py"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT), "MPLBACKEND": "agg", "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
        timeout=600,
    )
    assert run.returncode == 0, run.stderr


def anchors(text):
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", text), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """Return the file and the anchor of each relative link."""
    prose = re.sub(r"`[^`\n]*`", "", FENCED.sub("", PAGES[page]))
    found = re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", prose)
    here = ROOT / page
    return [((here.parent / path).resolve() if path else here, anchor) for path, anchor in found]


@pytest.mark.parametrize("page", PAGES)
def test_links_resolve(page):
    for target, anchor in links(page):
        assert target.exists()
        assert not anchor or anchor in anchors(target.read_text(encoding="utf-8")), target


def table_rows(page):
    """Return the cells of each row that starts with code."""
    return [line[2:-2].split(" | ") for line in PAGES[page].splitlines() if line.startswith("| `")]


OPTION_ROWS = {name.strip("`"): cells for name, *cells in table_rows("docs/options.md")}


def test_options_page_has_every_option_with_its_default_and_no_other():
    documented = {
        name: eval(default.strip("`"), {"inf": math.inf})
        for name, (default, _) in OPTION_ROWS.items()
    }
    assert documented == asdict(Options())


@pytest.mark.parametrize(
    "name", [name for name, v in asdict(Options()).items() if v and str(v) == v]
)
def test_options_page_has_every_choice_and_no_other(name):
    with pytest.raises(ValueError, match="one of") as refusal:
        Options(**{name: None})
    allowed = re.findall(r"'([\w-]+)'", str(refusal.value).partition("one of")[2])
    assert set(re.findall(r'`"([\w-]+)"`', OPTION_ROWS[name][1])) == set(allowed)


def test_ipopt_page_lists_the_options_that_keep_their_name():
    listed = (
        PAGES["docs/coming-from-ipopt.md"].partition("same name and default")[2].split("\n\n")[0]
    )
    kept = {name for name in asdict(Options()) if from_ipopt({name: 1}) == {name: 1}}
    assert set(re.findall(r"`(\w+)`", listed)) == kept


def test_failure_page_has_every_failed_end():
    page = PAGES["docs/when-a-solve-fails.md"]
    assert [end for end in Status if not end.success and f"`{end.value}`" not in page] == []


def test_architecture_page_mirrors_the_import_contract():
    contracts = ConfigParser()
    contracts.read(ROOT / ".importlinter", encoding="utf-8")
    layers = [
        re.findall(r"\w+", line)
        for contract in contracts.values()
        for line in contract.get("layers", "").strip().splitlines()
    ]
    tables = PAGES["docs/architecture.md"].partition("\n## ")[0]
    rows = re.findall(r"^\| (`.*?) \|", tables, re.M)
    assert [re.findall(r"\w+", row) for row in rows] == layers
