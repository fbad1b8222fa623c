"""Trouble that a fit must survive or say aloud."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastlogit as fl
from support import assert_same_fit, simulate_frame


def test_a_missing_count_leaves_its_row_out():
    model = fl.logit("cbind(s, f) ~ x", {"x": [1, 2, 3, 4, 5], "s": [1, 2, 4, 5, 7], "f": [9, 7, np.nan, 4, 2]})
    assert_allclose(model.coefficients, [-2.9937375965, 0.8309142941], rtol=1e-7)  # R
    assert (model.n_missing, model.n_obs) == (1, 37)


def test_a_loose_threshold_is_not_convergence():
    with pytest.warns(fl.ConvergenceWarning):
        fl.logit(
            "case ~ age + parity + spontaneous + induced", fl.datasets.infert(), method=fl.GradientDescent(1e-5, 1)
        )


def test_too_few_clusters(frame):
    with pytest.warns(fl.DataWarning, match="only 2 clusters for 2 coefficients"):
        fl.logit("y ~ h", frame, cluster="h")
    with pytest.warns(fl.DataWarning, match="only 3 clusters for 3 coefficients"):
        fl.fit(frame[["x", "z"]], frame["y"], cluster=frame["g"])
    with pytest.warns(fl.DataWarning, match="only 3 clusters for 3 coefficients"):
        fl.logit("y ~ g", frame, cube=True, cluster="g")
    with pytest.warns(fl.DataWarning, match="only 3 clusters for 4 coefficients"):
        model = fl.logit("y ~ g + x", frame, cube=True, cluster="g")
    assert "too few for the cells' own errors" in model.summary()


def test_a_series_of_initial_values_goes_by_its_labels(frame):
    for fit in (
        lambda **more: fl.logit("y ~ x + z", frame, **more),
        lambda **more: fl.fit(frame[["x", "z"]], frame["y"], **more),
    ):
        best = pd.Series(np.asarray(fit().coefficients), ["(Intercept)", "x", "z"])
        assert fit(initial_values=best[::-1]).iterations == fit(initial_values=best.to_dict()).iterations == 1
        assert_same_fit(fit(initial_values=best[1:]), fit())
        with pytest.raises(fl.FormulaError, match=r"'zz', which is no coefficient. Did you mean 'z'"):
            fit(initial_values=best.rename({"z": "zz"}).to_dict())
        assert fit(initial_values=best.set_axis(["const", "x1", "x2"])).iterations == 1


def test_chunks_must_keep_their_columns_and_their_pairing(frame):
    with pytest.raises(fl.DataError, match="another order than in the first chunk"):
        fl.fit_chunks(lambda: [(frame[["x", "z"]], frame["y"]), (frame[["z", "x"]], frame["y"])])
    rng = np.random.default_rng(0)
    with pytest.raises(fl.DataError, match="changed between passes"):
        fl.fit_chunks(lambda: [(frame[["x"]].to_numpy(), rng.permutation(frame["y"]))])


@pytest.mark.parametrize("cube", [False, True])
def test_a_start_for_a_reference_level_is_not_kept(cube):
    started, plain = (
        fl.logit("y ~ h + x + g", simulate_frame(), cube=cube, initial_values=each) for each in (0.1, None)
    )
    assert_same_fit(started, plain)
