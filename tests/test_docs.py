"""The manual's commands and examples run, and its links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from gridclear_market.services import all_commands
from tests.support.local_servers import free_port
from tests.support.servers import clean_environment
from tests.support.shared import ROOT, unavailable

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
MECHANISMS = (
    "reallocations",
    "prudentials",
    "credit",
    "settlement",
    "futures",
    "auction",
    "wem",
    "controls",
    "forecast",
)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.name
    )


def folded(text):
    return " ".join(text.split())


@pytest.fixture
def environment(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    return clean_environment(PATH=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", no_proxy="*")


@pages_with("console")
def test_each_command_succeeds_and_prints_what_the_page_shows(page, tmp_path, environment):
    for block in blocks(page, "console"):
        for example in re.split(r"^\$ ", block.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
            command, *shown = example.splitlines()
            done = subprocess.run(
                command, shell=True, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False
            )
            assert done.returncode == 0, f"{command}\n{done.stderr}"
            for line in shown:
                assert folded(line) in folded(done.stdout + done.stderr), command


def test_the_first_requests_to_the_api_are_answered(tmp_path, environment):
    if not shutil.which("curl"):
        unavailable("curl is not installed")
    (script,) = blocks(ROOT / "docs/api.md", "bash")
    script = "trap 'kill $! || :; wait' EXIT\n" + script.replace("8000", str(free_port()))
    done = subprocess.run(["bash", "-ec", script], cwd=tmp_path, env=environment, capture_output=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    assert b'"outstandings":"-250000.00"' in done.stdout


@pytest.mark.parametrize("name", MECHANISMS)
def test_each_mechanism_maps_its_rules_to_modules_that_exist(name):
    table = (ROOT / f"docs/{name}.md").read_text().partition("## Where the rules are")[2]
    package = re.search(r"Module in `(\w+)`", table)
    modules = re.findall(r"`([\w/]+\.py)`", table)
    assert modules
    for module in modules:
        path = module if module.startswith("gridclear") else f"{package[1]}/{module}"
        assert find_spec(path.removesuffix(".py").replace("/", ".")), module


def test_the_manual_names_every_step():
    manual = "".join(page.read_text() for page in PAGES)
    assert [tag for tag in all_commands() if f"`{tag}`" not in manual and not tag.startswith("quarantine.")] == []


@pages_with("python")
def test_each_python_example_runs(page):
    for block in blocks(page, "python"):
        done = subprocess.run([sys.executable, "-c", block], cwd=ROOT, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings_that_exist(page):
    for path, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if heading:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
