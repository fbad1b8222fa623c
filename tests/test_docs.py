"""The manual's examples run, and its links and printed output are true."""

import doctest
import inspect
import re
from pathlib import Path

import pytest
from matplotlib import pyplot

import fastlogit as fl

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_examples(page, capsys):
    exec(compile("\n".join(blocks(page, "python")), page, "exec"), {})
    printed = capsys.readouterr().out
    for shown in blocks(page, "text"):
        assert shown in printed
    for picture in re.findall(r"\(pictures/(.*?)\)", page.read_text(encoding="utf-8")):
        assert Path(picture).exists()


def public_functions():
    for module in (fl, fl.core, fl.datasets, fl.sql):
        yield from filter(inspect.isfunction, (getattr(module, name) for name in module.__all__))
    yield from (fl.Csv, fl.Query, fl.StepControl, fl.GradientDescent, fl.sklearn.LogisticRegression)
    for result in (fl.Fit, fl.LogitResult, fl.Path):
        yield from (method for name, method in inspect.getmembers(result, inspect.isfunction) if name[0] != "_")


def test_each_public_function_has_a_true_example():
    parser, runner = doctest.DocTestParser(), doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    names = {}
    for example in (*parser.get_examples(fl.__doc__), *parser.get_examples(fl.sql.__doc__)):
        exec(example.source, names)
    for function in public_functions():
        test = parser.get_doctest(function.__doc__, names, function.__qualname__, None, None)
        assert test.examples, function
        assert not runner.run(test).failed, function
    names["connection"].close()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
