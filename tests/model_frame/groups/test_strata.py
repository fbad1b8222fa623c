"""The conditional logit, against a sum over every subset."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import logsumexp, softmax

import fastlogit as fl
from support import assert_same_fit, in_chunks, pruned, simulate_panel

PANEL = simulate_panel().sample(frac=1, random_state=0)
TEXT = "y ~ x + z + strata(person)"
X = PANEL[["x", "z"]].to_numpy()


def by_enumeration(frame, b):
    """For each stratum: the log-likelihood, the score and the information."""
    for _, rows in pruned(frame, "person").groupby("person"):
        columns = rows[["x", "z"]].to_numpy()
        sums = np.array(
            [columns[[*each]].sum(axis=0) for each in itertools.combinations(range(len(rows)), rows["y"].sum())]
        )
        seen, chances = rows["y"].to_numpy() @ columns, softmax(sums @ b)
        deviations = sums - chances @ sums
        yield seen @ b - logsumexp(sums @ b), seen - chances @ sums, deviations.T @ (deviations * chances[:, None])


@pytest.mark.parametrize("years", [2, 3, 7, 11])
@pytest.mark.parametrize("options", [{}, {"cov_type": "robust"}, {"cluster": "region"}, {"pweights": "w"}], ids=str)
def test_equals_enumeration(years, options):
    frame = simulate_panel(80, years, seed=years)
    model = fl.logit(TEXT, frame, **options)
    likelihoods, scores, information = map(
        np.array, zip(*by_enumeration(frame, model.coefficients.to_numpy()), strict=True)
    )
    strata = pruned(frame, "person").groupby("person").first()
    weights = strata["w"].to_numpy() if "pweights" in options else np.ones(len(strata))
    scores, covariance = scores * weights[:, None], np.linalg.inv(np.tensordot(weights, information, 1))
    assert_allclose(scores.sum(axis=0), 0, atol=1e-7)
    assert_allclose(model.log_likelihood, weights @ likelihoods, rtol=1e-10)
    if "cluster" in options:
        scores = pd.DataFrame(scores).groupby(strata["region"].to_numpy()).sum().to_numpy()
    if options:
        covariance = covariance @ scores.T @ scores @ covariance * len(scores) / (len(scores) - 1)
    assert_allclose(model.cov_coef, covariance, rtol=1e-7)
    assert model.n_separated == len(frame) - len(pruned(frame, "person"))


@pytest.mark.parametrize("cov_type", ["model", "robust"])
def test_a_weight_repeats_the_stratum(cov_type):
    copies = pd.concat([PANEL[PANEL["w"] > k].assign(copy=k) for k in range(3)])
    repeated = fl.logit("y ~ x + z + strata(person, copy)", copies, cov_type=cov_type)
    assert_same_fit(fl.logit(TEXT, PANEL, fweights="w", cov_type=cov_type), repeated)


def test_counts_equal_their_rows():
    rows = PANEL.assign(x=PANEL["x"].round())
    counts = rows.groupby(["region", "x"], as_index=False)["y"].agg(s="sum", n="size")
    assert_same_fit(fl.logit("cbind(s, n - s) ~ x + strata(region)", counts), fl.logit("y ~ x + strata(region)", rows))


def test_huge_values_that_are_constant_within_strata_change_nothing():
    moved = PANEL.assign(x=PANEL["x"].round(3) + 1e5 * PANEL["person"], o=900.0 * PANEL["region"])
    model = fl.logit("y ~ x + region + z + offset(o) + strata(person)", moved)
    assert_allclose(model.coefficients.dropna(), fl.logit(TEXT, PANEL.round({"x": 3})).coefficients, rtol=1e-7)
    assert list(model.aliased) == [False, True, False]
    assert "region is constant within every stratum" in model.summary()


def test_separation():
    frame = PANEL.assign(rare=(PANEL["y"] == 1) & (PANEL["x"] > 1.5))
    with pytest.warns(fl.SeparationWarning, match="no finite estimate for rare"):
        model = fl.logit("y ~ z + rare + strata(person)", frame)
    rest = fl.logit("y ~ z + strata(person)", frame[~frame["rare"]])
    assert_allclose(model.coefficients, [rest.coefficients["z"], np.inf], rtol=1e-6)
    assert_allclose(model.std_errors["z"], rest.std_errors["z"], rtol=1e-6)
    with pytest.warns(fl.SeparationWarning, match="no finite estimate for rank"):
        fl.logit("y ~ rank + strata(person)", PANEL.assign(rank=PANEL["y"] + PANEL["z"] / 10 + 5 * PANEL["person"]))


def test_predictions_are_shares_of_the_stratum(tmp_path):
    model = fl.logit("y ~ x + z + strata(region, firm)", PANEL)
    new = PANEL.assign(x=PANEL["x"].mask(PANEL["z"] > 1.5) + 2000, firm=PANEL["firm"].mask(PANEL["z"] < -2) + "new")
    link = new[["x", "z"]] @ model.coefficients
    assert_allclose(model.predict(new[["x", "z"]], "link"), link)
    strata = [new["region"], new["firm"]]
    odds = np.exp(link - link.groupby(strata).transform("max"))
    new.to_parquet(tmp_path / "new.parquet", row_group_size=50)
    for data in (new, iter(in_chunks(new, 17)()), tmp_path / "new.parquet"):
        assert_allclose(model.predict(data), odds / odds.groupby(strata).transform("sum"), rtol=1e-9)


@pytest.mark.parametrize("convert", [np.asarray, np.asfortranarray, sparse.csr_array])
def test_arrays(convert):
    model, fit = fl.logit(TEXT, PANEL), fl.fit(convert(X), PANEL["y"], strata=PANEL["person"])
    assert_same_fit(fit, model)
    for matrix in (X, sparse.csr_array(X)):
        assert_allclose(fit.predict(matrix, strata=PANEL["person"]), model.predict(PANEL))
    chunks = [{"X": convert(X[k::3]), "y": PANEL["y"][k::3], "strata": PANEL["person"][k::3]} for k in range(3)]
    assert_same_fit(fl.fit_chunks(lambda: chunks), model)
    with pytest.raises(fl.DataError, match="Pass strata="):
        fit.predict(X)


@pytest.mark.parametrize("bucket_bytes", [40, 2000])
def test_strata_are_brought_together_through_files(bucket_bytes, monkeypatch):
    """A label is a whole number in some chunks and a float in others."""
    monkeypatch.setattr("fastlogit._model_frame.groups.buckets._BUCKET_BYTES", bucket_bytes)
    frame = PANEL.assign(person=PANEL["person"].mask(PANEL["z"] > 2), late=PANEL["year"] > 2002)
    chunks = [chunk.convert_dtypes() for chunk in in_chunks(frame, 25)()]
    chunks[0] = frame[:25]
    text = "y ~ x * g + late + strata(person, I(firm > 'd'))"
    assert_same_fit(fl.logit(text, chunks, memory_limit=0, cluster="region"), fl.logit(text, frame, cluster="region"))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (TEXT, {"fweights": "year"}, "The weights differ within the stratum"),
        (TEXT, {"cluster": "firm"}, "clusters that contain whole strata"),
        ("cbind(y / 2, w) ~ x + strata(person)", {}, "not a whole number"),
        ("y ~ x + strata(z)", {}, "no stratum has both outcomes"),
        ("y ~ strata(person)", {}, "no term to estimate"),
        ("y ~ x * strata(person)", {}, "cannot be part of an interaction"),
        ("y ~ x + strata()", {}, "must list the columns"),
        (TEXT, {"bias_correction": True}, "bias_correction cannot be combined with strata"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(fl.FastlogitError, match=message):
        fl.logit(formula, PANEL, **options)


def test_methods_that_need_a_probability_are_refused():
    model = fl.logit(TEXT, PANEL)
    for method in (model.roc, model.marginal_effects, lambda data: model.predict_frame(data, residuals=True)):
        with pytest.raises(fl.FormulaError, match="strata"):
            method(PANEL)
    errors = model.predict_frame(PANEL, std_errors=True, type="link")["std_error"]
    assert_allclose(errors**2, np.einsum("ij,jk,ik->i", X, model.cov_coef, X))
