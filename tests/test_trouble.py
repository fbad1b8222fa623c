"""Every statistic respects the fit's weights and clusters, and trouble is said aloud."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import fastlogit as fl
from support import assert_same_fit, simulate_frame


def test_a_missing_count_leaves_its_row_out():
    model = fl.logit("cbind(s, f) ~ x", {"x": [1, 2, 3, 4, 5], "s": [1, 2, 4, 5, 7], "f": [9, 7, np.nan, 4, 2]})
    assert_allclose(model.coefficients, [-2.9937375965, 0.8309142941], rtol=1e-7)  # R
    assert (model.n_missing, model.n_obs) == (1, 37)


@pytest.mark.parametrize("options", [{"pweights": "w"}, {"cluster": "id"}, {"cov_type": "robust"}, {"firth": True}])
def test_the_long_table_uses_walds_test_where_the_likelihood_is_not_valid(frame, options):
    model = fl.logit("y ~ x + g", frame.assign(w=1000.0 * frame["w"]), **options)
    b = model.coefficients.dropna()[1:]
    wald = b @ np.linalg.solve(model.cov_coef.loc[b.index, b.index], b)
    found = model.statistics().set_index("stat_name")["stat_val"]
    assert_allclose(found[["chisq", "p_chisq"]], [wald, stats.chi2.sf(wald, 3)], rtol=1e-7)
    assert_allclose(found["rsql"], 1 - model.deviance / model.null_deviance)


@pytest.mark.parametrize("criterion", ["AIC", "SigLevel"])
@pytest.mark.parametrize("start", ["1", "age + spontaneous"])
def test_selection_respects_clusters(criterion, start):
    copies = pd.concat([fl.datasets.infert().assign(id=range(248))] * 20)
    control = {"criterion": criterion, "scope": "~ age + spontaneous"}
    model = fl.logit(f"case ~ {start}", copies, cluster="id", variable_selection=control)
    assert model.formula == "case ~ spontaneous"
    term, larger = ("spontaneous", "spontaneous") if start == "1" else ("age", start)
    wanted = smf.logit(f"case ~ {larger}", copies).fit(disp=0, cov_type="cluster", cov_kwds={"groups": copies["id"]})
    assert_allclose(model.anova["p_value"][1], wanted.pvalues[term], rtol=0.01)  # its correction differs a little


def test_selection_under_sampling_weights_ignores_their_scale(frame):
    control = {"criterion": "SigLevel", "method": "backward", "min_sig_level_to_drop": 1e-9}
    model, scaled = (
        fl.logit(
            "y ~ 0 + g + h + x",
            frame.assign(w=frame["w"] ** 3 * unit),
            pweights="w",
            variable_selection=control | {"max_steps": 2},
        )
        for unit in (1, 1e4)
    )
    pd.testing.assert_frame_equal(model.anova, scaled.anova)
    tests = fl.logit("y ~ g + h + x", frame.assign(w=frame["w"] ** 3), pweights="w").wald_tests()
    assert_allclose(model.anova["p_value"][1], tests["p_value"].max(), rtol=1e-6)


def test_a_term_without_a_wald_test_is_said(frame):
    with pytest.warns(fl.DataWarning, match=r"no Wald test of C\(id\)"):
        fl.logit("y ~ x", frame, cluster="g", variable_selection={"scope": "~ x + C(id)"})


@pytest.mark.parametrize("spread", [1e-4, 3e-7])
def test_wald_tests_of_nearly_collinear_terms(frame, spread):
    frame["t"] = frame["x"] + spread * frame["z"]
    found = fl.logit("y ~ g:t + x", frame).wald_tests()
    # The same hypothesis: the larger model's part that x does not span.
    wanted = smf.glm("y ~ x + I(t * (g == 'a')) + I(t * (g == 'b')) + z", frame, family=sm.families.Binomial()).fit(
        tol=1e-13
    )
    assert_allclose(found["chisq"]["g:t"], wanted.wald_test(np.eye(5)[2:], scalar=True).statistic, rtol=1e-5)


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


def test_forward_selection_with_nothing_to_add(frame):
    for scope in (None, "~ x"):
        with pytest.warns(fl.DataWarning, match="no term to add"):
            fl.logit("y ~ x", frame, variable_selection={"method": "forward", "scope": scope})


def test_the_summary_explains_each_dropped_column(frame):
    frame = frame.assign(
        g=pd.Categorical(frame["g"], ["unused", "a", "b", "c"]), total=frame["x"] + 2 * frame["z"], one=7
    )
    lines = [
        " ".join(line.split())
        for line in fl.logit("y ~ g + x + w + z + total + one + I(h == 'U')", frame).summary().splitlines()
    ]
    for line in (
        "g=unused Dropped No rows",
        "g=c Dropped Reference",
        "total Dropped Collinear",
        "total is a combination of x; z.",
        "one is the same in every row used.",
        "I(h == 'U') is 0 in every row used.",
    ):
        assert line in lines
    assert (
        "c is a combination of the cube's cells."
        in fl.logit("y ~ h + c", frame.assign(c=frame["h"] == "u"), cube=True).summary()
    )


def test_the_summary_explains_each_dropped_row(frame):
    frame = frame.assign(
        x=frame["x"].mask(frame.index < 10),
        g=frame["g"].mask(frame.index.isin([0, 50, 599])),
        f=1.0 * (frame.index != 70),
    )
    options = {"transforms": {"band": "cut(z, c(-1, 0, 9))"}, "row_selection": "k < 590", "fweights": "f"}
    summary = fl.logit("y ~ poly(x, 2) + x:g + F(w, 1, 2) + band", frame.assign(k=frame.index), **options).summary()
    rest = frame[:590].drop(70)
    outside = sorted(
        {"band": (rest["z"] <= -1).sum(), "F(w, 1, 2)": (rest["w"] == 3).sum()}.items(), key=lambda each: -each[1]
    )
    for line in (
        "Left out: 10 rows that failed row_selection.",
        "Left out: 1 row that had a weight or a count of zero.",
        "Missing: x in 10 rows, g in 2 rows.",
        f"Outside the range or the levels: {', '.join(f'{label} in {count} rows' for label, count in outside)}.",
    ):
        assert line in summary.splitlines()


def test_a_series_of_initial_values_goes_by_its_labels(frame):
    for fit in (
        lambda **more: fl.logit("y ~ x + z", frame, **more),
        lambda **more: fl.fit(frame[["x", "z"]], frame["y"], **more),
    ):
        best = pd.Series(np.asarray(fit().coefficients), ["(Intercept)", "x", "z"])
        assert fit(initial_values=best[::-1]).iterations == fit(initial_values=best.to_dict()).iterations == 1
        assert_same_fit(fit(initial_values=best[1:]), fit())
        with pytest.raises(fl.FormulaError, match=r"'zz', which is no coefficient. Did you mean 'z'"):
            fit(initial_values=best.rename({"z": "zz"}))


def test_chunks_must_keep_their_columns_and_their_pairing(frame):
    with pytest.raises(fl.DataError, match="another order than in the first chunk"):
        fl.fit_chunks(lambda: [(frame[["x", "z"]], frame["y"]), (frame[["z", "x"]], frame["y"])])
    rng = np.random.default_rng(0)
    with pytest.raises(fl.DataError, match="changed between passes"):
        fl.fit_chunks(lambda: [(frame[["x"]].to_numpy(), rng.permutation(frame["y"]))])


def test_a_calibration_plot_has_intervals_only_for_independent_rows():
    frame = simulate_frame()
    drawn = [
        len(fl.logit("y ~ x", frame, **more).plot_calibration(frame).collections) for more in ({}, {"pweights": "w"})
    ]
    assert drawn == [1, 0]
