"""A formula means what it means in R, or in patsy, and no argument is ignored."""

import inspect
import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import fastlogit as fl
from fastlogit._formula.functions import FUNCTIONS
from support import REFERENCE, assert_same_fit, dataset, in_chunks

FROM_R = json.loads((REFERENCE / "formulas.json").read_text())
AS_IN_R = {"drop_first": True, "coef_label_style": "R"}


@pytest.fixture(scope="module")
def births():
    return dataset("births")


@pytest.fixture(scope="module")
def mixed():
    return dataset("mixed")


def patsy_fit(formula, data):
    return smf.glm(formula, data, family=sm.families.Binomial()).fit(tol=1e-12)


def by_label(coefficients):
    """R writes a call in its own way, and orders an interaction by first mention."""

    def plain(label):
        return ":".join(sorted(re.sub(r"\(.*\)(?=[^\]]*$|\[|\()", "", label, count=1).split(":")))

    return sorted((plain(re.sub(r"^\w+::", "", label)), value) for label, value in coefficients.items())


@pytest.mark.parametrize("terms", FROM_R["chosen"])
def test_terms_have_rs_coefficients(births, terms, tmp_path):
    model = fl.logit(f"low ~ {terms}", births, **AS_IN_R)
    found, wanted = model.coefficients.dropna(), FROM_R["chosen"][terms]
    assert_allclose(sorted(found), sorted(wanted.values()), rtol=1e-6, atol=1e-9)
    if "(" not in terms:
        assert [label for label, _ in by_label(found)] == [label for label, _ in by_label(wanted)]
    assert_same_fit(fl.logit(f"low ~ {terms}", in_chunks(births.sort_values("group"), 40), **AS_IN_R), model)
    model.save(tmp_path / "model.json")
    assert_allclose(fl.load(tmp_path / "model.json").predict(births[:3]), model.predict(births)[:3])


@pytest.mark.parametrize("drop_first", [True, False])
@pytest.mark.filterwarnings("ignore::fastlogit.SeparationWarning")
def test_random_formulas_have_rs_rank_and_deviance(mixed, drop_first):
    for formula, (rank, deviance) in FROM_R["drawn"].items():
        model = fl.logit(formula, mixed, drop_first=True)
        if not drop_first:  # without its margins, a term's span can depend on the reference
            formula = formula.replace("/", "*").replace(":", "*")
            rank, deviance = (model := fl.logit(formula, mixed, drop_first=True)).rank, model.deviance
            model = fl.logit(formula, mixed)
        assert (model.rank, model.deviance) == (rank, pytest.approx(deviance, rel=1e-7)), formula


@pytest.mark.parametrize("seed", range(40))
def test_random_formulas_have_patsys_rank_and_deviance(mixed, seed):
    """One product with some of its margins. Across several, R's rule can span less than patsy's."""
    rng = np.random.default_rng(seed)
    a, b = rng.choice(["x", "z", "g", "h", "p", "q", "C(k)"], 2, replace=False)
    terms = [term for term in (a, b) if rng.random() < 0.5] + [f"{a}:{b}"] + ["0"] * (rng.random() < 0.4)
    model, wanted = fl.logit(formula := f"y ~ {' + '.join(terms)}", mixed), patsy_fit(formula, mixed)
    assert (model.rank, model.deviance) == (np.linalg.matrix_rank(wanted.model.exog), pytest.approx(wanted.deviance))


@pytest.mark.parametrize(
    "term",
    [
        "Q('age')",
        "C(group, Treatment('other'))",
        "C(group, Treatment(reference=1))",
        "C(group, Treatment)",
        "C(race, Treatment(3))",
        "C(group, Treatment(), levels=['white', 'black', 'other'])",
        "bs(age, knots=[22], lower_bound=10, upper_bound=50, degree=2)",
    ],
)
def test_patsys_terms_whatever_drop_first_says(births, term):
    found = fl.logit(f"low ~ {term}", births).coefficients.dropna()
    assert_allclose(found, patsy_fit(f"low ~ {term}", births).params, rtol=1e-6)


@pytest.mark.parametrize("drop_first", [True, False])
@pytest.mark.parametrize(
    ("terms", "options", "labels"),
    [
        ("p + x", {}, ["(Intercept)", "p", "x"]),
        ("p * x", {}, ["(Intercept)", "p", "x", "p:x"]),
        ("p/x", {}, ["(Intercept)", "p", "x for p=FALSE", "p:x"]),
        ("0 + p + q", {}, ["p=FALSE", "p", "q"]),
        ("p + x", {"cube": True}, ["p=FALSE", "p", "x"]),
        ("p:h", {"cube": True}, ["p=FALSE, h=u", "p for h=u", "p=FALSE, h=v", "p for h=v"]),
    ],
)
def test_a_true_level_keeps_its_label(mixed, terms, options, labels, drop_first):
    model = fl.logit(f"y ~ {terms}", mixed, drop_first=drop_first, **options)
    assert list(model.coefficients.dropna().index) == list(model.coefficients.index) == labels
    assert_allclose(model.predict(mixed), patsy_fit(f"y ~ {terms}", mixed).fittedvalues, rtol=1e-7)
    assert_allclose(model.predict(mixed.astype({"p": int})), model.predict(mixed))


def test_a_boolean_with_both_levels_after_the_fit(mixed):
    nested, crossed = (fl.logit(formula, mixed) for formula in ("y ~ p/x", "y ~ p * x"))
    assert_allclose(nested.marginal_effects(mixed), crossed.marginal_effects(mixed), rtol=1e-6)
    with pytest.raises(fl.DataError, match="true or false"):
        nested.predict(mixed.assign(p=0.5))


@pytest.mark.parametrize("start", ["0 + p + q + x", "x:p + q"])
def test_selection_recodes_booleans_as_terms_move(mixed, start):
    control = {"scope": "~ . + x + p + g", "keep_step_coefs": True, "k": 3}
    as_text = mixed.assign(p=mixed["p"].map(str), q=mixed["q"].map(str))
    found, wanted = (fl.logit(f"y ~ {start}", data, variable_selection=control) for data in (mixed, as_text))
    pd.testing.assert_frame_equal(found.anova, wanted.anova)


def test_in_is_never_missing(births):
    gappy = births.assign(race=births["race"].mask(births.index < 7))
    assert_same_fit(
        *(fl.logit("low ~ t", gappy, transforms={"t": t}) for t in ("race %in% 2:3", lambda d: d["race"] > 1))
    )
    assert (
        fl.logit("low ~ age", gappy, row_selection="race %in% c(NA, 1)").n_valid == (gappy["race"].fillna(1) == 1).sum()
    )


def test_a_column_called_t_or_f_comes_first(births):
    renamed = births.rename(columns={"age": "T", "lwt": "F"})
    assert_allclose(
        fl.logit("low ~ T + F + F(race)", renamed).deviance, fl.logit("low ~ age + lwt + F(race)", births).deviance
    )


def test_a_reference_chosen_in_a_transform_or_for_the_response(births):
    model = fl.logit("low ~ t", births, transforms={"t": "C(group, reference='black')"})
    assert model.aliased.tolist() == [False, True, False, False]
    assert fl.logit("relevel(factor(low), '1') ~ age", births).event == 0


SHIFTS = {"x": 2e7, "z": 0}, {"x": 1.7e12, "z": 0}, {"x": 3e6, "z": -5e6}


@pytest.mark.parametrize("shift", SHIFTS, ids=str)
@pytest.mark.parametrize("terms", ["x * z", "x:z + z + x", "g * x", "g/x + z", "p * x", "x * z * h"])
def test_products_keep_their_digits_beside_a_large_mean(mixed, terms, shift):
    near = mixed.assign(x=(mixed["x"] * 8).round() / 8, z=(mixed["z"] * 8).round() / 4)  # so that shifts are exact
    far = near.assign(x=near["x"] + shift["x"], z=near["z"] + shift["z"])
    found, wanted = fl.logit(f"y ~ {terms}", far), patsy_fit(f"y ~ {terms}", near)
    assert (found.rank, found.converged) == (len(wanted.params), True)
    assert_allclose(found.predict(far), wanted.fittedvalues, rtol=1e-6)


def test_a_collinear_product_with_a_large_mean_is_still_dropped(mixed):
    far = mixed.assign(x=mixed["x"] + 2e7)
    model = fl.logit("y ~ x * z + w + v:z", far.assign(w=far["x"] * far["z"], v=3.1 * far["x"]))
    assert model.aliased.tolist() == [False] * 4 + [True] * 2


# For each function with more than its column: a plain call, and one more for each other parameter.
CALLS = {
    "log": ("log(lwt)", {"base": "log(lwt, 2)"}),
    "power": ("power(lwt, 2)", {"y": "power(lwt, 0.5)"}),
    "round": ("round(lwt / 7)", {"digits": "round(lwt / 7, 1)"}),
    "clip": ("clip(age, 16, 40)", {"low": "clip(age, 20, 40)", "high": "clip(age, 16, 25)"}),
    "pmin": ("pmin(gappy, 30)", {"values": "pmin(gappy, 30, 25)", "na_rm": "pmin(gappy, 30, na.rm=T)"}),
    "pmax": ("pmax(gappy, 20)", {"values": "pmax(gappy, 20, 25)", "na_rm": "pmax(gappy, 20, na.rm=T)"}),
    "where": ("where(old, 1, 0)", {"test": "where(smoke, 1, 0)", "yes": "where(old, 2, 0)", "no": "where(old, 1, 3)"}),
    "c": ("I(race %in% c(1))", {"values": "I(race %in% c(1, 2))"}),
    "range": (
        "I(age in range(15, 25))",
        {"start": "I(age in range(20, 25))", "stop": "I(age in range(15, 30))", "step": "I(age in range(15, 25, 2))"},
    ),
    "seq": (
        "I(age in seq(15, 25))",
        {
            "from_": "I(age in seq(to=25, from=20))",
            "to": "I(age in seq(15, 30))",
            "by": "I(age in seq(15, 25, 2))",
            "length_out": "I(age in seq(15, 25, length.out=3))",
        },
    ),
    "scale": ("scale(age)", {"center": "scale(age, center=3)", "scale": "scale(age, scale=3)"}),
    "poly": ("poly(age)", {"degree": "poly(age, 2)", "raw": "poly(age, raw=TRUE)"}),
    "bs": (
        "0 + bs(age)",
        {
            name: f"0 + bs(age, {given})"
            for name, given in {
                "df": "df=4",
                "knots": "knots=20",
                "degree": "degree=2",
                "intercept": "intercept=T",
                "boundary_knots": "Boundary.knots=c(0, 50)",
                "lower_bound": "lower_bound=0",
                "upper_bound": "upper_bound=50",
            }.items()
        },
    ),
    "ns": (
        "0 + ns(age)",
        {
            "df": "0 + ns(age, 2)",
            "knots": "0 + ns(age, knots=20)",
            "intercept": "0 + ns(age, intercept=T)",
            "boundary_knots": "0 + ns(age, Boundary.knots=c(20, 30))",
        },
    ),
    "factor": (
        "factor(race)",
        {
            "levels": "factor(race, c(3, 2, 1))",
            "labels": "factor(race, labels=c(1, 2, 2))",
            "ordered": "factor(race, ordered=T)",
            "reference": "factor(race, reference=1)",
        },
    ),
    "ordered": ("ordered(race)", {"levels": "ordered(race, 3:1)", "labels": "ordered(race, labels=c(1, 1, 2))"}),
    "C": ("C(race)", {"reference": "C(race, 2)", "levels": "C(race, levels=[3, 2, 1])"}),
    "Treatment": ("C(race, Treatment())", {"reference": "C(race, Treatment(2))"}),
    "relevel": ("relevel(group, 'white')", {"ref": "relevel(group, 'black')"}),
    "interaction": (
        "interaction(old, smoke)",
        {
            "factors": "interaction(old, ui)",
            "sep": "interaction(old, smoke, sep='_')",
            "lex_order": "interaction(old, smoke, lex.order=T)",
            "drop": "interaction(old, smoke, drop=F)",
        },
    ),
    "F": ("F(race, 1, 2)", {"low": "F(race, 2, 2)", "high": "F(race, 1, 3)", "exclude": "F(race, 1, 2, exclude=F)"}),
    "cut": (
        "cut(age, c(14, 20, 45))",
        {
            "breaks": "cut(age, c(14, 25, 45))",
            "labels": "cut(age, c(14, 20, 45), c('a', 'b'))",
            "right": "cut(age, c(14, 20, 45), right=F)",
            "include_lowest": "cut(age, c(14, 20, 45), include.lowest=T)",
        },
    ),
}


def outcome(term, data):
    """The coefficients, under labels without the call's own text; or None if it is refused."""
    try:
        model = fl.logit(f"low ~ {term}", data.assign(gappy=data["age"].mask(data.index < 9)))
    except fl.FormulaError:
        return None
    return [(label.replace(term.removeprefix("0 + "), ""), f"{b:.9g}") for label, b in model.coefficients.items()]


@pytest.mark.parametrize("name", sorted(FUNCTIONS.keys() - {":"}))
def test_every_argument_changes_the_result_or_is_refused(births, name):
    body = FUNCTIONS[name].body
    plain, changed = next((CALLS[each] for each in CALLS if FUNCTIONS[each].body is body), (None, {}))
    assert inspect.signature(body).parameters.keys() - {"x"} == changed.keys()
    for term in changed.values():
        assert outcome(plain, births) not in (None, outcome(term, births)), term
    with pytest.raises(fl.FormulaError, match=rf"{re.escape(name)}\(\) has no argument bogus"):
        fl.logit(f"low ~ I({name}(age, bogus=1))", births)


@pytest.mark.parametrize("name", sorted(FUNCTIONS.keys() - {":"}))
def test_no_message_shows_pythons_insides(births, name):
    rng = np.random.default_rng(0)
    values = ["age", "group", "old", "day", "2", "-1.5", "'a'", "NA", "T", "Inf", "c(1, 2)", "c('a', 'b')", "c()"]
    values += ["poly(age, 2)", "Treatment(1)", "[age, 1]", "[[1], [2]]"]
    data = births[:60].assign(day=pd.date_range("2024-01-01", periods=60), low=np.arange(60) % 2)
    for _ in range(60):
        arguments = [rng.choice(values[:4] if rng.random() < 0.7 else values), *rng.choice(values, rng.integers(3))]
        term = f"{name}({', '.join(arguments)})"
        try:
            with warnings.catch_warnings(action="ignore"):
                fl.logit(f"low ~ {term}", data)
        except fl.FastlogitError as error:
            assert type(error.__cause__).__name__ in ("NoneType", "Refusal"), (term, error)
            assert not re.search(r"\b_[a-z]|<[a-z]|object at", str(error)), (term, error)


@pytest.mark.parametrize(
    ("term", "advice"),
    [
        ("s(age)", r"ns\(x"),
        ("rms::rcs(age, 4)", r"ns\(x"),
        ("standardize(age)", r"scale\(x\)"),
        ("C(group, Sum)", "Treatment"),
        ("C(race, contr.poly)", r"ordered\(x\)"),
        ("cluster(race)", "cluster="),
        ("as.numeric(group)", r"N\(\)"),
        ("bs(age, df=7, knots=20)", "df or knots"),
        ("poly(age, lwt)", "degree must be a whole number"),
        ("Hmisc::cut(age, 2)", "Did you mean 'cut'"),
    ],
)
def test_the_way_to_say_it_here(births, term, advice):
    with pytest.raises(fl.FormulaError, match=advice):
        fl.logit(f"low ~ {term}", births)
