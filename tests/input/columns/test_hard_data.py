"""Awkward responses, weights, types, names and levels."""

import datetime
import decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import fastlogit as fl
from support import assert_same_fit, in_chunks


@pytest.mark.parametrize("values", [(False, True), ("no", "yes"), (-1, 1), (1, 2), (0.0, 1.0)])
def test_the_later_value_is_the_event(frame, values):
    y = np.array(values)[frame["y"]]
    wanted = fl.logit("y ~ x", frame)
    model = fl.logit("y ~ x", frame.assign(y=y))
    assert_same_fit(model, wanted)
    assert_same_fit(fl.fit(frame[["x"]], y), wanted)
    assert model.event == values[1]
    assert_allclose(fl.logit("y ~ x", frame.assign(y=y), event=values[0]).coefficients, -wanted.coefficients)


def test_a_declared_order_decides_the_event(frame):
    model = fl.logit("y ~ x", frame.assign(y=pd.Categorical.from_codes(frame["y"], ["well", "ill"])))
    assert "y = ill (against well)" in model.summary()
    assert_same_fit(fl.fit(frame[["x"]], pd.Categorical.from_codes(frame["y"], ["well", "ill"])), model)
    assert_same_fit(model, fl.logit("y ~ x", frame))


def test_fractions_become_true(frame):
    with pytest.warns(fl.DataWarning, match="cbind"):
        assert_same_fit(fl.logit("y ~ x", frame.assign(y=frame["y"] / frame["w"])), fl.logit("y ~ x", frame))


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"y": 1}, {}, "is 1 in every row"),
        ({"y": lambda d: d["g"]}, {}, "'a', 'b', 'c'"),
        ({"x": np.nan}, {}, "600 rows had a missing value.*x in 600"),
        ({}, {"row_selection": "x > 99"}, "600 rows failed row_selection"),
        ({"w": -1}, {"fweights": "w"}, "w is -1 in row 0"),
        ({"w": np.inf}, {"pweights": "w"}, "w is inf in row 0"),
        ({"w": 0}, {"fweights": "w"}, "weight.*zero"),
        ({}, {"fweights": "w", "pweights": "w"}, "Both"),
        ({}, {"fweights": pd.Series(np.ones(600))[::-1]}, "name of a column"),
        ({"x": [1, "a"] * 300}, {}, "all numbers, all text"),
    ],
)
def test_nothing_sound_to_fit(frame, columns, options, message):
    with pytest.raises(fl.DataError, match=message):
        fl.logit("y ~ x", frame.assign(**columns), **options)


def test_series_in_another_order_are_never_matched_by_position(frame):
    with pytest.raises(fl.DataError, match="index"):
        fl.logit("y ~ x", {"y": frame["y"], "x": frame["x"], "w": frame["w"][::-1]}, fweights="w")


@pytest.mark.parametrize(
    ("dtype", "gap"), [(float, np.nan), (object, None), (object, pd.NA), ("Float64", pd.NA), ("float64[pyarrow]", None)]
)
def test_one_mask_covers_every_column(frame, dtype, gap):
    holed = frame.astype(dict.fromkeys(["y", "x", "z", "w", "id"], dtype))
    for row, name in enumerate(["y", "x", "z", "w", "id"]):
        holed.loc[[row, 5], name] = gap
    holed.loc[6, "g"] = None
    model, wanted = (fl.logit("y ~ x + g + offset(z)", data, fweights="w", cluster="id") for data in (holed, frame[7:]))
    assert_same_fit(model, wanted)
    assert (model.n_valid, model.n_missing) == (593, 7)


def test_logs_of_zero_and_of_negatives(frame):
    frame.loc[17, "w"] = 0
    with pytest.raises(fl.DataError, match=r"log\(w\) is -inf in row 17"):
        fl.logit("y ~ log(w)", frame)
    frame.loc[17, "w"] = -1
    with pytest.warns(fl.DataWarning, match=r"log\(w\) is undefined in 1 row"):
        assert fl.logit("y ~ log(w)", frame).n_missing == 1


@pytest.mark.parametrize("term", ["a:b", "I(a * b)"])
def test_small_integers_do_not_overflow(frame, term):
    frame["a"] = frame["b"] = (100 * (frame["h"] == "u")).astype(np.int8)
    assert_allclose(
        fl.logit(f"y ~ {term}", frame).coefficients.iloc[1] * 10_000, fl.logit("y ~ h", frame).coefficients["h=u"]
    )


@pytest.mark.parametrize("library", ["pandas", "arrow", "polars"])
@pytest.mark.parametrize("dtype", ["Int16", "int64[pyarrow]", object, decimal.Decimal])
def test_columns_are_typed_by_content(frame, dtype, library):
    typed = frame.assign(
        id=frame["id"].map(dtype) if dtype is decimal.Decimal else frame["id"].astype(dtype),
        g=frame["g"].astype("string"),
    )
    typed = typed if library == "pandas" else pa.table(typed)
    typed = pytest.importorskip("polars").from_arrow(typed) if library == "polars" else typed
    assert_same_fit(fl.logit("y ~ id + g", typed), fl.logit("y ~ id + g", frame))


def test_numbers_as_text_are_a_factor_but_not_silently(frame):
    with pytest.warns(fl.DataWarning, match="id holds numbers written as text"):
        fl.logit("y ~ id", frame.astype({"id": str}), firth=True)


@pytest.mark.parametrize(
    "convert",
    [
        lambda t: t,
        lambda t: t.dt.date,
        lambda t: t.dt.tz_localize("UTC").dt.tz_convert(datetime.timezone(datetime.timedelta(hours=9))),
    ],
)
def test_dates_are_days_since_1970(frame, convert):
    frame["day"] = 19_000 + frame["id"]
    model = fl.logit("y ~ day", frame.assign(day=convert(pd.to_datetime(frame["day"], unit="D"))))
    assert_same_fit(model, fl.logit("y ~ day", frame))
    assert "days since 1970" in model.summary()


def test_odd_names_and_a_repeated_index(frame):
    names = ["class", "C", "F", "2nd", "a b", "a_b", "Sepal.Length", "größe"]
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(600, 8)), columns=names).assign(
        y=frame["y"], g=frame["w"]
    )
    data.index = np.arange(600) // 2
    model = fl.logit("y ~ class + C + F + `2nd` + `a b` + a_b + Sepal.Length + größe", data)
    assert list(model.coefficients.index[1:]) == names
    assert_same_fit(model, fl.fit(data[names].to_numpy(), data["y"].to_numpy()))
    assert_same_fit(model, fl.logit("y ~ . - g", data))
    assert fl.logit("y ~ C(g) + I(C * F)", data).rank == 4
    assert model.predict(data).index.equals(data.index)


def test_a_misspelt_column(frame):
    with pytest.raises(fl.FormulaError, match="Did you mean 'weight'"):
        fl.logit("y ~ log(wieght)", frame.rename(columns={"w": "weight"}))


@pytest.mark.parametrize(
    ("levels", "selection", "dropped"), [("cbaz", None, "cz"), ("zabc", None, "zc"), ("abc", "g != 'c'", "ac")]
)
def test_an_empty_level_is_never_the_reference(frame, levels, selection, dropped):
    model = fl.logit("y ~ g", frame.assign(g=pd.Categorical(frame["g"], list(levels))), row_selection=selection)
    assert list(model.coefficients.index[1:]) == [f"g={level}" for level in levels]
    assert "".join(label[-1] for label in model.coefficients.index[model.aliased]) == dropped


def test_an_identifier_is_refused():
    data = pd.DataFrame({"y": np.arange(30_000) % 2, "id": [f"p{k}" for k in range(30_000)]})
    with pytest.raises(fl.FormulaError, match=r"term id .*10,000 columns.*cube=True"):
        fl.logit("y ~ id", data)


def test_chunks_that_each_show_little(frame):
    frame = frame.sort_values(["g", "y"], ascending=False, ignore_index=True)
    frame.loc[:99, "z"] = np.nan
    frame.loc[:199, "x"] = frame["x"].round()

    def chunks():
        for part in in_chunks(frame, 100)():
            whole = part["x"].astype(int) if part.index[0] < 200 else part["x"]
            table = pa.table(part.assign(x=whole, z=None if part.index[0] == 0 else part["z"]))
            yield table.set_column(3, "g", table["g"].dictionary_encode())

    assert_same_fit(fl.logit("y ~ x + z + g", chunks), fl.logit("y ~ x + z + g", frame))


@pytest.mark.parametrize("term", ["I(x - x.mean())", "I(x - mean(x))", "I(x / np.std(x))"])
def test_a_summary_in_an_expression(frame, term):
    with pytest.raises(fl.FormulaError, match=r"center\(x\)"):
        fl.logit(f"y ~ {term}", frame)


def test_state_comes_from_the_valid_rows_and_is_reused(frame):
    frame.loc[3, "x"] = np.nan
    model = fl.logit("y ~ scale(x)", in_chunks(frame, 50))
    by_hand = fl.logit("y ~ x", frame.assign(x=(frame["x"] - frame["x"].mean()) / frame["x"].std()))
    assert_allclose(model.coefficients, by_hand.coefficients)
    assert model.predict(frame[7:8]).item() == model.predict(frame)[7]


def test_levels_are_matched_by_value(frame):
    model = fl.logit("y ~ g + x", frame)
    shuffled = frame.drop(columns="y").assign(g=pd.Categorical(frame["g"], ["c", "new", "a", "b"]))
    assert model.predict(shuffled).equals(model.predict(frame))
    with pytest.raises(fl.DataError, match="'new'"):
        model.predict(frame.assign(g="new"))
