"""Every snippet and example runs, and the README shows real output."""

import doctest
import importlib
import pkgutil
import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import skboot

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.DOTALL | re.MULTILINE)
PAGES = [
    p
    for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if BLOCK.search(p.read_text("utf-8"))
]
MODULES = ["skboot", *(module.name for module in pkgutil.walk_packages(skboot.__path__, "skboot."))]
pytestmark = pytest.mark.filterwarnings(
    "error::DeprecationWarning",
    "error::FutureWarning",
    "ignore::DeprecationWarning:lifelines.*",  # Its own calls of pandas and datetime.
    "ignore::DeprecationWarning:matplotlib.*",  # Its older releases call pyparsing by old names.
    "ignore::DeprecationWarning:pyparsing.*",
)


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_snippets_run_and_print_what_the_page_shows(page, capsys):
    namespace = {"__name__": "__main__"}
    for code, shown in BLOCK.findall(page.read_text("utf-8")):
        exec(compile(code, page.name, "exec"), namespace)
        printed = capsys.readouterr().out
        assert not shown or printed.split() == shown.split()


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_examples_run(path, capsys):
    runpy.run_path(str(path), run_name="__main__")
    assert capsys.readouterr().out


def test_docstring_examples():
    runner, seen = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE), set()
    for name in MODULES:
        for test in doctest.DocTestFinder().find(importlib.import_module(name)):
            if test.examples and test.docstring not in seen:
                seen.add(test.docstring)
                test.globs = {}
                runner.run(test)
    assert runner.failures == 0
    # None was missed, although public classes do not name the module that defines them.
    sources = Path(skboot.__file__).parent.rglob("*.py")
    assert runner.tries == sum(path.read_text("utf-8").count(">>> ") for path in sources)
