"""The SQL equals predict on thresholds, for every type of column and for random formulas, and grows linearly."""

import contextlib
import os
import random
import sqlite3

import numpy as np
import pandas as pd
import pytest

import fastlogit as fl
from results.sql.databases import DIALECTS, LONG, MOMENTS, NUMBERS, assert_scores, fitted, opened

DRAWS = int(os.environ.get("FASTLOGIT_SQL_DRAWS", "25"))
SMOOTH = ["exp", "expm1", "log", "log2", "log10", "log1p", "sinh", "tanh", "atan", "asin"]
EXACT = ["abs", "sign", "floor", "ceiling", "trunc", "sqrt", "square", "round", "-"]
HARD_TERMS = [
    "I(log10(x) >= 3) + floor(log10(pmax(x, 0.001))) + floor(log2(pmax(x, 0.5))) + I(log(z) < log(50))",
    "I(pmin(x %/% 0.1, 30)) + I(x %% 0.1) + I(z %% -0.3) + round(x / 100, 2) + I(round(z) == 2)",
    f"I(t >= '{MOMENTS[0]}') + I(t > '{MOMENTS[0]}') + I(zoned == '{MOMENTS[2]}') + C(t)",
    f"I(id %in% c({LONG + 1}, {LONG + 2})) + I(id > other) + C(id)",
    "I(abs(single) > 0.3) + I(pmax(single, 0.1) == 0.1) + cut(-single, c(-Inf, -0.3, 0.3, Inf))",
    "region + I(region == 'sw') + I(g > 'a') + is.na(as.numeric(digits))",
    "exp(-far^2) + I(far * far > 1) + I(far + far > 1) + tanh(1 / far) + pmax(log(x), -5) + I(x / z > 1)",
    "".join(f"ifelse(u < {k / 10 - 2}, {k % 7}, " for k in range(40)) + "0" + ")" * 40,
]


@pytest.fixture(scope="module", params=DIALECTS)
def database(request):
    with opened(request.param, request) as (connection, data):
        yield request.param, connection, data


@pytest.mark.parametrize("terms", HARD_TERMS, ids=range(len(HARD_TERMS)))
def test_thresholds_types_and_extremes(database, terms):
    dialect, connection, data = database
    model, wanted = fitted(f"y ~ {terms}", data)
    assert_scores(connection, model.to_sql(dialect), wanted, terms)


def test_a_duration_is_days(database):
    dialect, connection, data = database
    model, wanted = fitted("y ~ stay + I(stay >= 0.5)", data)
    if dialect == "sqlite":
        with pytest.raises(fl.FormulaError, match="`stay` is a duration"):
            model.to_sql(dialect)
    else:
        assert_scores(connection, model.to_sql(dialect), wanted, "stay")


def test_sqlite_text_among_numbers_is_missing_unless_it_is_a_number():
    model, wanted = fitted("y ~ x", pd.DataFrame({"y": [0, 1, 1], "x": [1.5, 2, 3]}))
    with contextlib.closing(sqlite3.connect(":memory:")) as connection:
        connection.executescript("CREATE TABLE t (k, x); INSERT INTO t VALUES (1, '1.5'), (2, ''), (3, '2 kg')")
        assert_scores(connection, model.to_sql("sqlite"), [wanted[0], np.nan, np.nan], "x")


def test_a_labelled_column_is_compared_by_its_codes(tmp_path):
    pytest.importorskip("pyreadstat")
    names = {1: "poor", 2: "fair", 5: "good"}
    frame = pd.DataFrame({"k": range(12), "y": [0, 1, 1, 0] * 3, "health": [1, 2, 5] * 4})
    frame.to_stata(path := tmp_path / "survey.dta", value_labels={"health": names})
    terms = "health + as.numeric(health):k + I(health > 1):k + I(health > 'fair'):k"
    model, wanted = fitted(f"y ~ {terms}", path)
    with contextlib.closing(sqlite3.connect(":memory:")) as connection:
        frame.assign(health=frame["health"].map(names)).to_sql("t", connection)
        assert_scores(connection, model.to_sql("sqlite"), wanted, terms)


class Draw:
    """Random terms, whose constants are the values that the columns hold."""

    def __init__(self, seed):
        self.pick = random.Random(seed).choice
        self.columns = ["x", "z", "single", "j", "far", "flag"]

    def constant(self):
        return f"({self.pick(NUMBERS)})"

    def number(self, depth):
        """One that every database works out to the last digit."""
        if not depth:
            return self.pick(self.columns)
        a, b = self.number(depth - 1), self.pick([self.number(depth - 1), self.constant()])
        return self.pick(
            [
                f"({a} {self.pick(['+', '-', '*', '/'])} {b})",
                f"({b} {self.pick(['%%', '%/%', '/'])} {a})",
                f"({self.pick(EXACT)}({a}))",
                f"round({a}, {self.pick([-1, 1, 2])})",
                f"{self.pick(['pmin', 'pmax'])}({a}, {b}, {self.number(0)}, na.rm={self.pick(['TRUE', 'FALSE'])})",
                f"clip({a}, -0.3, {b})",
                f"ifelse({self.test(depth - 1)}, {a}, {b})",
            ]
        )

    def test(self, depth):
        sign, a, smooth = self.pick(["<", "<=", ">", ">=", "==", "!="]), self.number(depth), self.pick(SMOOTH)
        simple = self.pick(
            [
                f"({a} {sign} {self.constant()})",
                f"({a} {sign} {self.number(0)})",
                f"({smooth}({a}) {sign} {smooth}({self.pick([0.1, 0.3, 0.5, 1])}))",
                f"({a} %in% c({self.constant()}, {self.constant()}, NA))",
                f"{self.pick(['is.na', 'as.logical'])}({a})",
                f"({self.pick(['t', 'zoned'])} {sign} '{self.pick(MOMENTS)}')",
                f"(id {sign} {self.pick([LONG + 1, 'other'])})",
                f"(g {sign} 'b')",
            ]
        )
        return self.pick([simple, f"(!{simple} {self.pick('&|')} {self.test(depth - 1)})"]) if depth else simple

    def term(self):
        a = self.number(self.pick([0, 1, 2, 3]))
        right, lowest = self.pick(["TRUE", "FALSE"]), self.pick(["TRUE", "FALSE"])
        return self.pick(
            [
                f"I({self.test(2)})",
                f"atan({a})",
                f"atan({self.pick([*SMOOTH, 'sin', 'cos', 'tan', 'cosh', 'acos'])}({a}))",
                f"atan({a} ^ {self.pick([self.constant(), 'z'])})",
                f"cut({a}, c(-Inf, -0.3, 0.1, 1, 2.5, 1000), right={right}, include.lowest={lowest})",
                f"F({a}, -1, 3, exclude={right})",
                f"{self.pick(['bs', 'ns', 'poly'])}(u + atan({a}), 4)",
                f"ifelse({self.test(1)}, g, 'none')",
                self.pick(["region", "flag", "C(x)", "C(single)", "ordered(j)", "scale(t)", "interaction(g, flag)"]),
            ]
        )

    def model(self):
        transforms = {"made": self.number(2)}
        self.columns.append("made")
        terms = f"{self.term()} {self.pick('+*:')} {self.term()}"
        formula, options = self.pick(
            [
                (f"y ~ {terms}", {}),
                (f"y ~ {terms} + offset(atan({self.number(1)}))", {}),
                (f"y ~ g:F(j) + {terms}", {"cube": True}),
                (f"y ~ {terms} | id + region", {}),
            ]
        )
        return formula, options | {"transforms": transforms}


def test_random_formulas(database):
    dialect, connection, data = database
    compared = 0
    for seed in range(DRAWS):
        formula, options = Draw(seed).model()
        try:
            model, wanted = fitted(formula, data, **options)
        except fl.FastlogitError:  # such as a term that is missing in every row
            continue
        assert_scores(connection, model.to_sql(dialect), wanted, f"{seed}: {formula} {options}")
        compared += 1
    assert compared > 0.7 * DRAWS


def _chain(size):
    transforms = {"s0": "u"} | {f"s{k + 1}": f"s{k} / (1 + abs(s{k})) + u" for k in range(size)}
    return " + ".join(transforms), {"transforms": transforms}


GROWING = {
    "pmax": lambda size: (f"pmax({', '.join(f'u * {k} - {k * k / 9}' for k in range(size))})", {}),
    "nested": lambda size: ("round(sqrt(" * size + "abs(u)" + "), 2)" * size, {}),
    "transforms": _chain,
    "bins": lambda size: (f"cut(u, {size})", {}),
    "knots": lambda size: (f"bs(u, {size}):poly(k, 2)", {}),
}


@pytest.mark.parametrize("name", GROWING)
def test_the_sql_grows_linearly(database, name):
    dialect, connection, data = database
    sizes = []
    for terms, options in map(GROWING[name], (6, 18)):
        model, wanted = fitted(f"y ~ {terms}", data, **options)
        text = model.to_sql(dialect)
        assert_scores(connection, text, wanted, terms)
        if dialect == "duckdb":
            text = connection.execute("SELECT json_serialize_sql(?)", [f"SELECT {text} FROM t"]).fetchone()[0]
        sizes.append(len(text))
    assert sizes[1] < 5.5 * sizes[0]  # and 9 times, if it grew as the square
