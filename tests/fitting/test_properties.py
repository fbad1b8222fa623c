"""Identities that hold for any data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastlogit as fl
from support import assert_same_fit, in_chunks, simulate_frame

seeds = pytest.mark.parametrize("seed", range(3))
OPTIONS = {
    "plain": {},
    "robust": {"cov_type": "robust"},
    "clustered": {"cluster": "id"},
    "firth": {"firth": True},
    "ridge": {"l2": 1.5},
    "cube": {"cube": True, "cov_type": "robust"},
    "selection": {"variable_selection": {"k": 1}},
}
options = pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
FORMULA = "y ~ g + scale(x) * h + bs(z, df=4)"


def assert_same_statistics(one, other):
    assert_same_fit(one, other)
    for name in ("null_deviance", "aic", "bic", "df", "y_squared", "f_statistic", "condition_number"):
        assert_allclose(getattr(one, name), getattr(other, name), rtol=1e-6, err_msg=name)


@seeds
@options
def test_frequency_weights_equal_repeated_rows(seed, options):
    frame = simulate_frame(seed=seed)
    frame["w"] -= frame.index % 9 == 0  # some are now zero
    repeated = frame.loc[frame.index.repeat(frame["w"])]
    assert_same_statistics(fl.logit(FORMULA, frame, fweights="w", **options), fl.logit(FORMULA, repeated, **options))


@seeds
@options
def test_counts_equal_expanded_rows(seed, options):
    frame = simulate_frame(seed=seed).eval("s = y * w").eval("f = id % 3")
    expanded = pd.concat([frame.loc[frame.index.repeat(frame[count])].assign(y=y) for count, y in (("s", 1), ("f", 0))])
    assert_same_statistics(
        fl.logit(f"cbind(s, f){FORMULA[1:]}", frame, **options), fl.logit(FORMULA, expanded, **options)
    )


@seeds
@options
def test_order_and_chunking_change_nothing(seed, options):
    frame = simulate_frame(seed=seed)
    stream = in_chunks(frame.sort_values(["g", "y"]), 97)
    assert_same_statistics(fl.logit(FORMULA, stream, memory_limit=0, **options), fl.logit(FORMULA, frame, **options))


@seeds
@pytest.mark.parametrize("options", [{}, {"cluster": "id"}, {"firth": True}, {"cube": True}])
def test_the_scale_of_sampling_weights_changes_nothing(seed, options):
    frame = simulate_frame(seed=seed)
    one, other = (fl.logit(FORMULA, frame.assign(w=frame["w"] * scale), pweights="w", **options) for scale in (1, 1e-4))
    assert_allclose(one.tidy().iloc[:, 1:3], other.tidy().iloc[:, 1:3], rtol=1e-6)


@seeds
@pytest.mark.parametrize("options", [{}, {"cov_type": "robust"}, {"cluster": "id"}, {"firth": True}, {"pweights": "w"}])
@pytest.mark.parametrize("terms", ["g + x + h", "g:h + x + C(w)", "g + g:x + z"])
def test_a_cube_equals_the_fit_without_an_intercept(seed, options, terms):
    frame = simulate_frame(seed=seed)
    cube = fl.logit(f"y ~ {terms}", frame, cube=True, **options)
    plain = fl.logit(f"y ~ {terms.replace('C(w)', 'I(w == 1) + I(w == 2)')} - 1", frame, **options)
    assert_allclose(cube.tidy().dropna().iloc[:, 1:3], plain.tidy().dropna().iloc[:, 1:3], rtol=1e-6)
    assert_allclose(*(model.predict_frame(frame, std_errors=True) for model in (cube, plain)), rtol=1e-6)


@seeds
def test_coding_does_not_change_predictions(seed):
    frame = simulate_frame(seed=seed)
    fits = [
        fl.logit("y ~ g * h * x", frame),
        fl.logit("y ~ g * h * x", frame, drop_first=True),
        fl.logit("y ~ g:h + g:h:x", frame),
    ]
    for fit in fits[1:]:
        assert_allclose(
            fit.predict_frame(frame, std_errors=True), fits[0].predict_frame(frame, std_errors=True), rtol=1e-6
        )
    assert_allclose(np.sum(frame["y"] - fits[0].predict(frame)), 0, atol=1e-9)
