"""Every public name has a NumPy-style docstring that covers its signature, and whose example is true."""

import dataclasses
import doctest
import inspect
import re

import pytest
from matplotlib import pyplot

import fastlogit as fl

# Users get these from a function, and never call their constructors.
RESULTS = (fl.Fit, fl.LogitResult, fl.Fits, fl.Path, fl.core.Sums)
EXPORTED = [
    getattr(module, name) for module in (fl, fl.core, fl.datasets, fl.sklearn, fl.sql) for name in module.__all__
]
CLASSES = [each for each in EXPORTED if inspect.isclass(each) and not issubclass(each, Exception)]


def members(is_wanted):
    """The public members of the public classes, without those that scikit-learn's base classes supply."""
    found = {}
    for cls in CLASSES:
        for name, member in inspect.getmembers(cls, is_wanted):
            function = member.fget if isinstance(member, property) else member
            if not name.startswith("_") and function.__module__.startswith("fastlogit"):
                found[function.__qualname__] = member
    return found


FUNCTIONS = [*filter(inspect.isfunction, EXPORTED), *members(inspect.isfunction).values()]
CONSTRUCTORS = [cls for cls in CLASSES if cls not in RESULTS]


def full_name(public):
    return f"{public.__module__}.{public.__qualname__}"


def section(public, title):
    """The text under a heading of the docstring, or "" if there is no such heading."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(public.__doc__), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True)).get(title, "")


def described(public, title):
    """The names in a section that have an indented description below them."""
    entries = re.findall(r"^(\S.*?)(?: : .*)?\n {4}\S", section(public, title), re.MULTILINE)
    return [name.lstrip("*") for entry in entries for name in entry.split(", ")]


@pytest.mark.parametrize("public", FUNCTIONS + CONSTRUCTORS, ids=full_name)
def test_each_parameter_is_described(public):
    parameters = [name for name in inspect.signature(public).parameters if name != "self"]
    assert sorted(described(public, "Parameters")) == sorted(parameters)


def test_each_returned_value_is_described():
    returning = [each for each in FUNCTIONS if inspect.signature(each).return_annotation is not None]
    assert [full_name(each) for each in returning if not described(each, "Returns")] == []


def test_each_attribute_is_described():
    properties = members(lambda member: isinstance(member, property))
    assert [name for name, member in properties.items() if not member.__doc__] == []
    for cls in filter(dataclasses.is_dataclass, RESULTS):
        fields = [field.name for field in dataclasses.fields(cls) if not field.name.startswith("_")]
        assert described(cls, "Attributes") == fields


@pytest.fixture(scope="module")
def names():
    """What the modules' own docstrings define for the examples."""
    defined = {}
    for module in (fl, fl.sql):
        for example in doctest.DocTestParser().get_examples(module.__doc__):
            exec(example.source, defined)
    yield defined
    defined["connection"].close()


@pytest.mark.parametrize("public", FUNCTIONS + CLASSES, ids=full_name)
def test_each_example_is_true(public, names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(section(public, "Examples"), names, full_name(public), None, None)
    outcome = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test)
    pyplot.close("all")
    assert outcome.attempted
    assert not outcome.failed
