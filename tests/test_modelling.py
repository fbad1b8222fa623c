"""Formulas, labels, reference levels, transforms, cubes, selection and reporting."""

import io
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import fastlogit as fl
from fastlogit._engine import progress
from support import assert_same_fit, dataset, in_chunks, run_python


@pytest.mark.parametrize(
    ("terms", "revo", "r"),
    [
        ("h", "h=u|h=v", "hu|hv"),
        ("F(w)", "F_w=1|F_w=2|F_w=3", "F_w1|F_w2|F_w3"),
        ("F(w, 2, 3, exclude=False)", "F_w=2|F_w=3|F_w=other", "F_w2|F_w3|F_wother"),
        ("night", "night", "nightTRUE"),
        ("h:k", "h=u, k=p|h=v, k=p|h=u, k=q|h=v, k=q", "hu:kp|hv:kp|hu:kq|hv:kq"),
        ("x:h", "x for h=u|x for h=v", "x:hu|x:hv"),
        ("x:z + w", "x:z|w", "x:z|w"),
    ],
)
def test_labels(frame, terms, revo, r):
    frame = frame.assign(night=frame["id"] > 20, k=np.where(frame["id"] % 2, "p", "q"))
    for style, labels in (("Revo", revo), ("R", r)):
        assert (
            "|".join(fl.logit(f"y ~ {terms}", frame, coef_label_style=style).coefficients.index)
            == f"(Intercept)|{labels}"
        )


@pytest.mark.parametrize(
    ("term", "by_hand"),
    [
        ("I(-x^2)", lambda d: -(d["x"] ** 2)),
        (
            "where(x > 0 & ~(z > 0) | w == 1, x, 2)",
            lambda d: np.where((d["x"] > 0) & ~(d["z"] > 0) | (d["w"] == 1), d["x"], 2),
        ),
        ("I(g in ['a', 'c'])", lambda d: d["g"] != "b"),
        ("N(g)", lambda d: d["g"].map({"a": 1, "b": 2, "c": 3})),
        ("center(id)", lambda d: d["id"] - d["id"].mean()),
        ("pmax(x, z)", lambda d: d[["x", "z"]].max(axis=1)),
        ("F(x, -1, 0)", lambda d: np.floor(d["x"]).map({-1: "a", 0: "b"})),
        ("C(g, reference='a')", lambda d: d["g"].map({"a": "z", "b": "b", "c": "c"})),
    ],
)
def test_expressions(frame, term, by_hand):
    found, wanted = fl.logit(f"y ~ {term}", frame), fl.logit("y ~ made", frame.assign(made=by_hand))
    assert_allclose(found.coefficients.dropna(), wanted.coefficients.dropna())


def test_comparing_a_missing_value_gives_a_missing_value(frame):
    frame.loc[:9, "x"] = np.nan
    assert fl.logit("I(x > 0) ~ z", frame).n_missing == 10
    assert fl.logit("y ~ is_na(x) + where(is_na(x), 0, x)", frame).n_missing == 0


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y + x", "no '~'"),
        ("~ x", "no response"),
        ("y ~ x +", "Expected a term"),
        ("y ~ (x", "parentheses"),
        ("y ~ x | g", "cube=True"),
        ("y ~ y + x", "also a term"),
        ("y ~ 0", "no term"),
        ("y ~ lg(x)", "Did you mean 'log'"),
        ("y ~ log(g)", "text or a factor"),
        ("y ~ I(__import__('os'))", "no function"),
        ("y ~ I(x[0])", "more than row-by-row"),
        ("y ~ F(x * 1e9)", "limit is 10,000"),
        ("y ~ C(x):C(z)", "10,000 columns"),
        ("y ~ " + "(" * 60 + "x" + ")" * 60, "limit of 50"),
        ("y ~ I(" + "x + " * 5000 + "x)", "250 operations"),
        ("y ~ " + "*".join(f"v{k}" for k in range(40)), "10,000 terms"),
        ("y ~ x" + " " * 10**6, "1,000,000 characters"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_formulas(frame, formula, message):
    with pytest.raises(fl.FormulaError, match=message):
        fl.logit(formula, frame)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cube": True}, "needs a factor"),
        ({"cube": True, "variable_selection": {}}, "cube.*variable_selection"),
        ({"cube": True, "cov_data": True}, "cube.*cov_data"),
        ({"cube_predictions": True}, "needs cube"),
        ({"cluster": "id", "cov_type": "model"}, "cluster.*cov_type"),
        ({"fweights": "ww"}, "fweights"),
        ({"event": 5}, "event=5"),
        ({"variable_selection": {"metod": "forward"}}, "Did you mean 'method'"),
        ({"transforms": {"t": "x + nothing"}}, "transform 't'.*'nothing'"),
        ({"transforms": {"t": lambda d: 1 / 0}}, "transform 't'.*ZeroDivisionError"),
        ({"transforms": {"t": lambda d: d["x"][1:]}}, "transform 't' returned 599 rows"),
        ({"transform_function": lambda d: d[1:]}, "transform_function returned 599 rows"),
        ({"transform_function": lambda d: d[::-1]}, "another order"),
        ({"transform_packages": ["no_such_package"]}, "no_such_package"),
        ({"row_selection": "x"}, "true or false"),
    ],
)
def test_bad_options(frame, options, message):
    with pytest.raises(fl.FastlogitError, match=message):
        fl.logit("y ~ x + g", frame, **options)


def test_unknown_and_deprecated_keywords(frame):
    with pytest.raises(TypeError, match="weights"):
        fl.logit("y ~ x", frame, weights="w")
    with pytest.warns(DeprecationWarning, match="gradient_tolerance"):
        fl.logit("y ~ x", frame, gradient_tolerance=1e-6)


def test_transforms_run_in_order_and_again_at_prediction(frame):
    def function(chunk):
        assert list(chunk) == ["x"]
        chunk["x"] *= 2
        return chunk.assign(a=chunk["x"] + 1)

    before = frame.copy()
    model = fl.logit(
        "late ~ c + x",
        in_chunks(frame, 100),
        transform_function=function,
        transform_variables=["x"],
        transforms={"b": "numpy.tanh(a) * k + z * m", "c": lambda d: d["b"] ** 2, "late": "y > 0"},
        transform_objects={"k": 3, "z": 99},
        transform_packages=["numpy"],
        transform_environment={"k": 99, "m": 0.5},
        row_selection="c < 8",
    )
    made = frame.assign(x=2 * frame["x"], c=(3 * np.tanh(2 * frame["x"] + 1) + frame["z"] / 2) ** 2)
    wanted = fl.logit("y ~ c + x", made[made["c"] < 8])
    assert_same_fit(model, wanted)
    assert_allclose(model.predict(frame[["x", "z"]]), wanted.predict(made))
    assert frame.equals(before)


def test_the_infert_cube_with_age_groups():
    formula = "case ~ education + ageGroup + parity + spontaneous + induced"
    model = fl.logit(formula, fl.datasets.infert(), transforms={"ageGroup": "cut(age, range(1, 100, 20))"}, cube=True)
    assert_allclose(
        [*model.coefficients[["ageGroup=(21,41]", "ageGroup=(41,61]"]], model.deviance],
        [0.501054, 0.127227, 258.981527],
        atol=1e-6,
    )


def test_first_levels_are_used_if_that_cures_a_singular_design(frame):
    def dropped(x):
        model = fl.logit("y ~ h + x:z + x:g", frame.assign(x=x))
        return list(model.aliased.index[model.aliased])

    assert dropped(frame["x"]) == ["h=v", "x for g=c"]
    assert dropped(frame["x"] * (frame["g"] != "a")) == ["h=u", "x for g=a"]


def test_a_function_that_makes_the_response_does_not_need_it_to_predict(frame):
    def function(chunk):
        return chunk.assign(late=chunk["y"] > 0.5, big=chunk["x"] > 0)

    model = fl.logit("late ~ big + z", frame, transform_function=function, transform_variables=["x", "y"])
    assert model.predict(frame.drop(columns="y")).equals(model.predict(frame))
    with pytest.raises(fl.DataError, match="KeyError: 'x'"):
        model.predict(frame.drop(columns="x"))


@pytest.mark.parametrize(("drop_main", "dropped"), [(True, "x"), (False, "x:one")])
def test_drop_main(frame, drop_main, dropped):
    model = fl.logit("y ~ x + x:one", frame.assign(one=1), drop_main=drop_main)
    assert model.aliased.idxmax() == dropped


def test_count_df(frame):
    counts = fl.logit("y ~ g:h", frame, cube=True, fweights="w").count_df.set_index(["g", "h"]).sort_index()
    sums = frame.eval("events = w * y").groupby(["g", "h"])[["w", "events"]].sum()
    assert_allclose(counts[["count", "probability"]], np.column_stack([sums["w"], sums["events"] / sums["w"]]))
    assert "prediction" not in fl.logit("y ~ g + x", frame, cube=True).count_df
    model = fl.logit("y ~ g + x", frame, cube=True, cube_predictions=True, fweights="w")
    at_mean = model.count_df.assign(x=np.average(frame["x"], weights=frame["w"]))
    assert_allclose(at_mean["probability"], model.predict(at_mean))
    assert_allclose(expit(at_mean["prediction"]), at_mean["probability"])
    assert model.cov_coef is None
    assert list(model.partitions.others.cov_coef) == ["x"]


def test_a_huge_cube_stays_readable():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"cell": np.arange(200_000) // 4, "y": np.arange(200_000) % 2, "x": rng.normal(size=200_000)})
    model = fl.logit("y ~ F(cell) + x", data, cube=True, cov_type="robust")
    assert model.std_errors.notna().sum() == 50_001
    assert "49,990 more cells" in model.summary()
    assert len(model.summary().splitlines()) < 40


def test_covariance_of_the_data(frame):
    model = fl.logit("y ~ x + h + z", frame.assign(x=frame["x"] + 1e6), cov_data=True, cov_coef=True, fweights="w")
    columns = np.array([frame["x"], frame["h"] == "u", frame["h"] == "v", frame["z"]])
    assert_allclose(model.cov_data, np.cov(columns, fweights=frame["w"]), rtol=1e-8)
    assert_allclose(model.cor_data.loc["h=u", "h=v"], -1)
    assert_allclose(model.cor_coef.loc["x", "z"], model.cov_coef.loc["x", "z"] / model.std_errors[["x", "z"]].prod())


@pytest.mark.parametrize("test", ["Chisq", "F"])
def test_selection_by_significance(test):
    data, terms = dataset("birthwt"), {"age", "lwt", "F(race)", "smoke", "ptl", "ht", "ui", "ftv"}
    control = fl.StepControl("backward", criterion="SigLevel", test=test, keep_step_coefs=True)
    model = fl.logit(f"low ~ {' + '.join(sorted(terms))}", data, variable_selection=control)

    def p_value(term):
        full, less = (fl.logit(f"low ~ {' + '.join(each)}", data) for each in (terms, terms - {term}))
        gain, df = less.deviance - full.deviance, full.rank - less.rank
        return (
            stats.chi2.sf(gain, df)
            if test == "Chisq"
            else stats.f.sf(gain / df / (full.deviance / full.df[1]), df, full.df[1])
        )

    for step in model.anova[1:].itertuples():
        assert step.step == f"- {max(terms, key=p_value)}"
        assert_allclose(step.p_value, p_value(step.step[2:]), rtol=1e-6)
        terms.remove(step.step[2:])
    assert max(map(p_value, terms)) <= 0.10 < model.anova["p_value"].min()
    assert len(model.step_coefs) == len(model.anova)
    assert_allclose(model.step_coefs.iloc[-1].dropna(), model.coefficients.dropna())
    assert_allclose(fl.logit(model.formula, data).deviance, model.deviance)


def test_selection_first_drops_rows_that_the_upper_model_lacks(frame):
    frame.loc[:49, "w"] = None
    model = fl.logit(
        "y ~ 1",
        frame.astype({"w": float}),
        variable_selection={"method": "forward", "scope": "~ x + z + w", "max_steps": 1},
    )
    assert (model.n_valid, len(model.anova), model.rank) == (550, 2, 2)
    assert model.predict(frame.drop(columns="w")).notna().all()


def test_what_was_asked_for_is_recorded(frame):
    model = fl.logit("cbind(y, w) ~ x", frame, cov_type="robust")
    assert model.call == "logit('cbind(y, w) ~ x', data, cov_type='robust')"
    assert (model.formula, model.y_names, model.options["max_iterations"]) == ("cbind(y, w) ~ x", ["y", "w"], 25)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"report_progress": 1}, "600 rows processed\n"),
        ({"report_progress": 2}, "Total time"),
        ({"report_progress": 3}, "Rows read"),
        ({"verbose": 1}, "deviance"),
        ({"verbose": 4}, "coefficients ["),
    ],
)
def test_reports_go_to_stderr(frame, capsys, options, text):
    fl.logit("y ~ x", frame)
    assert capsys.readouterr() == ("", "")
    fl.logit("y ~ x", frame, **options)
    out, err = capsys.readouterr()
    assert not out
    assert text in err


def test_a_slow_fit_shows_a_bar_on_a_terminal(frame, monkeypatch):
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda self: True})()
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(progress, "SLOW_SECONDS", 0)
    fl.logit("y ~ x", in_chunks(frame, 100), memory_limit=0)
    assert "Pass 2" in terminal.getvalue()
    assert "rows" in terminal.getvalue()


def test_the_demo():
    assert "257.80 on 241 degrees of freedom" in run_python(
        "import runpy; runpy.run_module('fastlogit.demo', run_name='__main__')"
    )


def test_names_mean_at_prediction_what_they_did_in_the_fit(frame):
    model = fl.logit("y ~ I(x > k) + pi", frame.assign(pi=frame["z"]), transform_objects={"k": 0})
    assert model.predict(frame.assign(pi=1, k=9)).equals(model.predict(frame.assign(pi=1)))
    with pytest.raises(fl.FormulaError, match="no column 'pi'"):
        model.predict(frame)


def test_a_function_that_looks_at_other_rows_is_refused(frame):
    with pytest.raises(fl.FormulaError, match=r"scale\(x\)"):
        fl.logit("y ~ stats.zscore(x)", frame, transform_packages=["scipy.stats"])


@pytest.mark.parametrize(
    ("scope", "terms"), [("~ . + w", "x z w"), ("y ~ .^2", "x z x:z"), ("~ . - id - g", "x z h w")]
)
def test_the_dot_in_a_scope(frame, scope, terms):
    model = fl.logit("y ~ x + z", frame, variable_selection={"scope": scope, "k": 0})
    assert set(model.wald_tests().index) == set(terms.split())
