"""A column with value labels has both its codes and its labels. Each fit equals that of a frame of plain codes."""

import contextlib
import sqlite3

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastlogit as fl
from fastlogit._input.files.packages import labelled
from support import assert_same_fit

pyreadstat = pytest.importorskip("pyreadstat")

# The alphabet's order is not the codes', the codes are not ranks, and no row is "fair".
HEALTH = {1: "poor", 2: "fair", 4: "good", 7: "excellent", 9: "declined"}


@pytest.fixture
def survey(frame):
    codes = np.array([1, 4, 7, 9])[frame["id"] % 4]
    return frame[["y", "x", "g"]].assign(health=codes, before=np.roll(codes, 1))


def write(rows, path, **labels):
    writer = pyreadstat.write_dta if path.suffix == ".dta" else pyreadstat.write_sav
    writer(rows, str(path), variable_value_labels=labels or {"health": HEALTH, "before": HEALTH})
    return path


def as_words(survey):
    present = [label for code, label in HEALTH.items() if code != 2]
    return survey.assign(health=pd.Categorical(survey["health"].map(HEALTH), present))


def assert_same_numbers(found, wanted):
    assert found.n_obs == wanted.n_obs
    assert_allclose(found.coefficients, wanted.coefficients, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("ending", ["dta", "sav"])
def test_selecting_by_code_leaves_the_term_a_factor(ending, survey, tmp_path):
    model = fl.logit("y ~ x + health", write(survey, tmp_path / f"a.{ending}"), row_selection="as.numeric(health) < 9")
    assert_same_fit(model, fl.logit("y ~ x + health", as_words(survey), row_selection="health != 'declined'"))


@pytest.mark.parametrize(
    ("term", "by_codes"),
    [
        ("as.numeric(health)", "health"),
        ("log(health)", "log(health)"),
        ("poly(health, 2)", "poly(health, 2)"),
        ("cut(health, c(0, 4, 9))", "cut(health, c(0, 4, 9))"),
        ("I(health > 'fair')", "I(health > 2)"),
        ("I('good' >= health)", "I(health <= 4)"),
        ("I(health != 'GOOD')", "I(health != 4)"),
        ("I(health == 7)", "I(health == 7)"),
        ("I(health %in% c('poor', 'fair', 9))", "I(health %in% c(1, 9))"),
        ("I(health > before)", "I(health > before)"),
        ("I(health == before)", "I(health == before)"),
        ("ifelse(health == 'declined', 0, health)", "ifelse(health == 9, 0, health)"),
        ("I(ifelse(health == 9, NA, health) > 'fair')", "I(ifelse(health == 9, NA, health) > 2)"),
        ("factor(health, levels=c(7, 1, 4))", "factor(health, levels=c(7, 1, 4))"),
        ("C(health, 4)", "C(health, 4)"),
        ("as.numeric(factor(health))", "as.numeric(factor(health))"),
        ("I(copy > 'fair') + as.numeric(copy)", "I(health > 2) + health"),
    ],
)
def test_a_term_goes_by_the_codes_beside_a_factor(term, by_codes, survey, tmp_path, monkeypatch):
    monkeypatch.setattr(labelled, "chunk_rows", lambda columns: 150)
    path = write(survey := survey.sort_values("health"), tmp_path / "a.sav")
    model = fl.logit(f"y ~ {term} + x:health", path, transforms={"copy": "health"})
    wanted = fl.logit(f"y ~ {by_codes} + x:C(health)", survey)
    assert (model.n_obs, model.rank, model.deviance) == (wanted.n_obs, wanted.rank, pytest.approx(wanted.deviance))
    model.save(tmp_path / "model.json")
    model = fl.load(tmp_path / "model.json")
    respelt = {code: label.upper() for code, label in HEALTH.items()}
    later = write(survey, tmp_path / "later.dta", health=respelt, before=respelt)
    for rows in (path, later, survey, as_words(survey), survey.assign(health=survey["health"].map(HEALTH))):
        assert_allclose(model.predict(rows), wanted.predict(survey), rtol=1e-7)
    table = survey.assign(health=survey["health"].map(HEALTH), before=survey["before"].map(HEALTH))
    with contextlib.closing(sqlite3.connect(":memory:")) as database:
        table.to_sql("rows", database, index=False)
        scores = database.execute(f"SELECT {model.to_sql('sqlite')} FROM rows").fetchall()
    assert_allclose(np.array(scores, dtype=float).ravel(), wanted.predict(survey), rtol=1e-7)


def test_an_order_with_a_word_that_is_no_label_is_refused(survey, tmp_path):
    with pytest.raises(fl.FormulaError, match="'god' is not one of the column's labels"):
        fl.logit("y ~ I(health > 'god')", write(survey, tmp_path / "a.sav"))


def test_a_label_that_codes_share_and_a_measurements_label(survey, tmp_path):
    path = write(survey, tmp_path / "a.dta", health=HEALTH | {7: "other", 9: "other"}, before={9: "nine or more"})
    assert_same_numbers(fl.logit("y ~ I(health == 'other')", path), fl.logit("y ~ I(health > 4)", survey))
    with pytest.warns(fl.DataWarning, match="read as numbers"):
        model = fl.logit("y ~ before", path, row_selection="before != 'nine or more'")
    assert_same_fit(model, fl.logit("y ~ before", survey.query("before < 9")))


def test_codes_that_are_text(survey, tmp_path):
    path = write(survey, tmp_path / "a.sav", g={"a": "west", "b": "north", "c": "east"})
    for test in ("g >= 'north'", "g != 'a'", "g %in% c('east', 'b')"):
        assert_same_numbers(fl.logit(f"y ~ I({test})", path), fl.logit("y ~ I(g != 'a')", survey))


def test_the_event_and_weights_by_code(survey, tmp_path):
    path = write(survey, tmp_path / "a.sav", y={0: "well", 1: "ill"}, health=HEALTH)
    wanted = fl.logit("y ~ C(health)", survey, event=0, fweights="health")
    assert_same_numbers(fl.logit("y ~ health", path, event=0, fweights="health"), wanted)


def test_codes_outlast_callables_groups_and_margins(survey, tmp_path):
    path, formula = write(survey, tmp_path / "a.sav"), "y ~ as.numeric(health) + x:health"
    wanted = fl.logit(plain := "y ~ health + x:C(health)", survey)
    with pytest.warns(fl.DataWarning, match="callables are given its labels"):
        assert_same_numbers(fl.logit(formula, path, transform_function=lambda rows: rows), wanted)
    groups = fl.logit_each(formula, path, by="g")
    assert_allclose(groups["estimate"], fl.logit_each(plain, survey, by="g")["estimate"], rtol=1e-6)
    model, margins = fl.logit(formula, path), wanted.margins(survey, at={"health": [1, 7]})["estimate"]
    for at in ([1, 7], ["poor", "excellent"]):
        assert_allclose(model.margins(path, at={"health": at})["estimate"], margins)
    effect = margins[0] - wanted.predict(survey.assign(health=9)).mean()
    assert_allclose(model.marginal_effects(path)["estimate"]["health=poor"], effect)


def test_labels_on_a_cluster(engine, survey, tmp_path):
    write(survey[:300], tmp_path / "1.sav")
    write(survey[300:], tmp_path / "2.sav", health={code: label.title() for code, label in HEALTH.items()})
    model = fl.logit("y ~ log(health) + x:health", tmp_path, compute_context=engine.context)
    assert_same_numbers(model, fl.logit("y ~ log(health) + x:C(health)", survey))


@pytest.mark.parametrize("later", [{code: f" {label.title()}" for code, label in HEALTH.items()}, {1: "poor"}])
def test_files_that_spell_a_label_differently_or_lack_it(later, survey, tmp_path):
    write(survey[:300], tmp_path / "1.sav")
    write(survey[300:], tmp_path / "2.dta", health=later)
    assert_same_fit(fl.logit("y ~ health", tmp_path), fl.logit("y ~ health", as_words(survey)))


def test_files_that_give_a_code_another_meaning(survey, tmp_path):
    write(survey[:300], tmp_path / "1.sav")
    swapped = survey[300:].assign(health=survey["health"].replace({1: 4, 4: 1}))
    write(swapped, tmp_path / "2.sav", health=HEALTH | {1: "good", 4: "poor"})
    with pytest.warns(fl.DataWarning, match="label health differently: 1 is 'poor' in .* but 'good' in"):
        model = fl.logit("y ~ health", tmp_path)
    assert_allclose(model.predict(as_words(survey)), fl.logit("y ~ C(health)", survey).predict(survey))
