"""Runs the examples of the manual, in order."""

import os
import re
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = ["README.md", *(f"docs/{page.name}" for page in sorted(ROOT.glob("docs/*.md")))]
# The examples of the first two need the peers or a build, and the others have none.
SILENT = ("benchmarks", "installation", "architecture", "model-files", "reference")
#: The packages that only an example needs, and the target of the Makefile that installs each.
FRAMEWORKS = {
    "datasets": "make peers",
    "datatrove": "make peers",
    "pyspark": "make frameworks",
    "ray": "make frameworks",
}

posix = pytest.mark.skipif(os.name != "posix", reason="the examples are for a POSIX shell")


def run_examples(page, framework=None):
    """Runs the examples of `page` that need no framework, and those that need this one. Gives their code."""
    shutil.copytree(ROOT / "examples", "examples" if page == "README.md" else ".", dirs_exist_ok=True)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = {**os.environ, "PATH": path, "RAY_USAGE_STATS_ENABLED": "0", "SPARK_LOCAL_IP": "127.0.0.1"}
    ran = []
    for language, code in re.findall(
        r"```(sh|python)\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL
    ):
        if any(re.search(rf"(import|from) {name}\b", code) for name in FRAMEWORKS.keys() - {framework}):
            continue
        # Setting up is what has already been done to get here.
        code = re.sub(r"(?m)^(make|source|pip) .*", "", code)
        command = ["sh", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(command, capture_output=True, text=True, env=environment)
        assert done.returncode == 0, f"{code}\n{done.stderr}"
        ran.append(code)
    return ran


@posix
@pytest.mark.parametrize(
    "page", [page for page in PAGES if Path(page).stem not in SILENT and "scaling" not in page]
)
def test_examples_run(page):
    assert run_examples(page)


@posix
@pytest.mark.parametrize(
    ("page", "framework"),
    [
        *(("scaling", name) for name in ("datasets", "pyspark", "ray")),
        ("curating", "datasets"),
        ("curating", "datatrove"),
    ],
)
def test_the_examples_run_with_each_framework(page, framework):
    if not find_spec(framework):
        pytest.skip(f"needs {framework}, which `{FRAMEWORKS[framework]}` installs")
    assert any(framework in code for code in run_examples(f"docs/{page}.md", framework))


def test_every_link_leads_somewhere_and_every_page_is_listed():
    def anchors(path):
        titles = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8"))
        return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}

    for page in (ROOT / name for name in (*PAGES, "CONTRIBUTING.md")):
        for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            assert anchor in anchors(target) if anchor else target.exists(), (page.name, name, anchor)
    assert [page for page in PAGES[1:] if f"({page})" not in (ROOT / "README.md").read_text("utf-8")] == []


def test_the_demo_runs():
    printed = subprocess.check_output([sys.executable, ROOT / "examples/demo.py"], text=True)
    fluent, scrambled, _ = map(float, re.findall(r"(?m)^ +(\d+\.\d)  ", printed))
    assert fluent < scrambled
