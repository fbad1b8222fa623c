"""Expressions, and formulas that cannot be read."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastlogit as fl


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
        ("y ~ x | g | h", "one bar"),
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


def test_a_function_that_looks_at_other_rows_is_refused(frame):
    with pytest.raises(fl.FormulaError, match=r"scale\(x\)"):
        fl.logit("y ~ stats.zscore(x)", frame, transform_packages=["scipy.stats"])
