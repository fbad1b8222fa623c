"""What the result classes show."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastlogit as fl


def test_the_result_cannot_be_changed(model):
    before = model.coefficients.copy()
    values = model.coefficients
    values.iloc[0] = 9
    model.options["cube"] = True
    with pytest.raises(AttributeError):
        model.formula = ""
    assert model.coefficients.equals(before)
    assert not model.options["cube"]


@pytest.mark.parametrize("shift", [-1000, 0, 1000])
def test_the_sign_of_a_separated_intercept(frame, shift):
    frame = frame.assign(x=frame["x"] + shift, most=1 * (frame.index > 3), y=frame["y"] | (frame.index <= 3))
    with pytest.warns(fl.SeparationWarning):
        model = fl.logit("y ~ most + x", frame)
    assert model.coefficients.tolist()[:2] == [np.inf, -np.inf]
    assert model.marginal_effects(frame)["estimate"].isna().tolist() == [True, False]


def test_covariance_of_the_data(frame):
    model = fl.logit("y ~ x + h + z", frame.assign(x=frame["x"] + 1e6), cov_data=True, cov_coef=True, fweights="w")
    columns = np.array([frame["x"], frame["h"] == "u", frame["h"] == "v", frame["z"]])
    assert_allclose(model.cov_data, np.cov(columns, fweights=frame["w"]), rtol=1e-8)
    assert_allclose(model.cor_data.loc["h=u", "h=v"], -1)
    assert_allclose(model.cor_coef.loc["x", "z"], model.cov_coef.loc["x", "z"] / model.std_errors[["x", "z"]].prod())


def test_what_was_asked_for_is_recorded(frame):
    model = fl.logit("cbind(y, w) ~ x", frame, cov_type="robust")
    assert model.call == "logit('cbind(y, w) ~ x', data, cov_type='robust')"
    assert (model.formula, model.y_names, model.options["max_iterations"]) == ("cbind(y, w) ~ x", ["y", "w"], 25)
