"""Labels, transforms and reference levels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastlogit as fl
from support import assert_same_fit, in_chunks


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


def test_names_mean_at_prediction_what_they_did_in_the_fit(frame):
    model = fl.logit("y ~ I(x > k) + pi", frame.assign(pi=frame["z"]), transform_objects={"k": 0})
    assert model.predict(frame.assign(pi=1, k=9)).equals(model.predict(frame.assign(pi=1)))
    with pytest.raises(fl.FormulaError, match="no column 'pi'"):
        model.predict(frame)
