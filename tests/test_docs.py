"""The manual's examples run, and its links and printed output are true."""

import re
import tomllib
from pathlib import Path

import pytest
from matplotlib import pyplot

import fastlogit as fl

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_site_has_a_page_for_each_public_name():
    navigation = (ROOT / "mkdocs.yml").read_text(encoding="utf-8")
    hooks = (ROOT / "docs/site/hooks.py").read_text(encoding="utf-8")  # which lists the errors, for their one page
    assert [name for name in fl.__all__ if f"/{name}.md" not in navigation and f'"{name}"' not in hooks] == []


def test_the_readme_installs_what_the_extra_for_tests_does():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["optional-dependencies"]
    own_extras, *wanted = extras["test"]
    for name in own_extras.removeprefix("fastlogit[").removesuffix("]").split(","):
        wanted += extras[name]
    lines = (ROOT / "tests/requirements.txt").read_text(encoding="utf-8").splitlines()
    assert sorted(line for line in lines if not line.startswith("#")) == sorted(wanted)
