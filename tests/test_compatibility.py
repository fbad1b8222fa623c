"""A program written against a release keeps working. Its saved models are tested in results/test_models.py."""

import json

import pytest

import fastlogit as fl
import released_programs
from released import interface
from support import FIXTURES

PROGRAMS = json.loads((FIXTURES / "programs-0.2.0.json").read_text())


@pytest.fixture(scope="module")
def today():
    return interface()


@pytest.fixture(params=sorted(FIXTURES.glob("interface-*.json")), ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def test_names_and_signatures(released, today):
    for name, before in released["names"].items():
        assert name in today["names"]
        now = today["names"][name] or []
        by_position = [each for each in before or () if each[1] not in ("KEYWORD_ONLY", "VAR_KEYWORD")]
        assert now[: len(by_position)] == by_position, name
        assert all(each in now for each in before or ()), name
        assert before is None or all(each in before or each[2] != "required" for each in now), name


def test_labels_and_coefficients(released, today):
    for model, before in released["coefficients"].items():
        assert list(today["coefficients"][model]) == list(before), model
        assert today["coefficients"][model] == pytest.approx(before, abs=2e-5), model


def test_the_columns_of_tables(released, today):
    for table, before in released["columns"].items():
        assert [name for name in today["columns"][table] if name in before] == before, table


@pytest.fixture(scope="module")
def outputs():
    return released_programs.outputs()


def assert_same_table(found, before):
    assert found["labels"] == before["labels"]
    assert [name for name in found["columns"] if name in before["columns"]] == list(before["columns"])
    for name, values in before["columns"].items():
        wanted = [pytest.approx(each, rel=1e-5, abs=1e-7) if isinstance(each, float) else each for each in values]
        assert found["columns"][name] == wanted, name


@pytest.mark.parametrize("name", PROGRAMS["outputs"])
def test_a_released_program_gives_the_same_table(outputs, name):
    assert_same_table(outputs[name], PROGRAMS["outputs"][name])


@pytest.mark.parametrize("name", PROGRAMS["predictions"])
def test_a_saved_model_reads_its_file_as_it_did(name):
    model = fl.load(FIXTURES / f"v2-{name}.json")
    assert_same_table(released_programs.predictions(model, name), PROGRAMS["predictions"][name])


def test_only_the_documented_names_are_public():
    modules = {"core", "datasets", "demo", "sklearn", "sql"}
    assert {name for name in dir(fl) if not name.startswith("_")} - modules == set(fl.__all__)
    for module in (fl.core, fl.datasets, fl.sklearn, fl.sql):
        assert {name for name in vars(module) if not name.startswith("_")} == set(module.__all__)
