"""On awkward data, with options drawn at random, each model of a batch is its own single fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastlogit as fl
from support import simulate_panel

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LAYOUTS = [
    ("x + g * h + twice {}", {}),
    ("g + x + twice {}", {"cube": True}),
    ("x + g {} | region", {}),
    ("x + twice {} | region + year", {}),
    ("x + h {} + strata(person)", {}),
    ("x + rare + g {}", {}),
]
WEIGHTS = [{}, {"fweights": "w"}, {"pweights": "w"}, {"cluster": "region"}, {"cluster": "region", "fweights": "w"}]


def awkward(seed):
    """With an empty cell, a dropped column, a separated one, gaps, weights of 0, and a site with one cluster."""
    rng, frame = np.random.default_rng(seed), simulate_panel(42, 6, seed)
    return frame.assign(
        h=np.where(frame["g"] == "u", "p", rng.choice(["p", "q"], len(frame))),
        twice=2 * frame["x"],
        rare=frame["y"] * (rng.random(len(frame)) < 0.05),
        x=frame["x"].mask(rng.random(len(frame)) < 0.05),
        w=frame["w"] * (frame["person"] % 10 > 0),
        local=frame["z"].where(frame["region"] == 2),
        some=frame["y"].mask(frame["g"] == "w"),
        nowhere=frame["y"].where(frame["region"] == 2),
        failures=rng.integers(1, 3, len(frame)) * (1 - frame["y"]),
        site=np.minimum(frame["region"], 1),
    )


def single(fit, *arguments, **options):
    try:
        return fit(*arguments, **options)
    except fl.DataError as error:
        assert any(words in str(error) for words in ("two clusters", "No rows are left", "both")), error
        return None


def check(status, estimates, errors, one, places=slice(None), is_added=False):
    """`places` are those of the single fit's coefficients that the batch reports."""
    if one is None:
        assert set(status) == {"no data"}
        assert np.isnan(estimates).all()
        return
    wanted = np.asarray(one.coefficients)[places]
    is_aliased = is_added and np.isnan(wanted).all()
    assert set(status) == {"aliased" if is_aliased else "separated" if one._estimate.separated_rows else "converged"}
    assert_allclose(estimates, wanted, rtol=1e-6, atol=1e-8)
    assert_allclose(errors, np.asarray(one.std_errors)[places], rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("seed", range(18))
def test_formulas(seed):
    frame, (terms, options) = awkward(seed), LAYOUTS[seed % len(LAYOUTS)]
    options, y = options | WEIGHTS[seed % len(WEIGHTS)], "cbind(y, failures)" if seed % 4 == 3 else "y"
    shared = terms.format("")

    def check_rows(rows, one, added=None):
        places = slice(None) if one is None or added is None else one.coefficients.index.str.startswith(added)
        check(rows["status"], rows["estimate"], rows["std_error"], one, places, added is not None)
        if one is not None:
            assert rows["term"].tolist() == one.coefficients.index[places].tolist()
            assert set(rows["n_valid"]) == {one.n_valid}

    for term, rows in fl.logit_each(f"{y} ~ {shared}", frame, add=["z", "local", "firm"], **options).groupby("model"):
        check_rows(rows, single(fl.logit, f"{y} ~ {terms.format('+ ' + term)}", frame, **options), term)
    for name, rows in fl.logit_each(f"~ {shared}", frame, responses=["some", "nowhere"], **options).groupby("model"):
        check_rows(rows, single(fl.logit, f"{name} ~ {shared}", frame, **options))
    for site, rows in fl.logit_each(f"{y} ~ {shared}", frame, by="site", **options).groupby("model"):
        check_rows(rows, single(fl.logit, f"{y} ~ {shared}", frame[frame["site"] == site], **options))


@pytest.mark.parametrize("seed", range(15))
def test_arrays(seed):
    frame = awkward(seed)
    named = WEIGHTS[seed % len(WEIGHTS)] | [{}, {"absorb": "year"}, {"strata": "person"}][seed % 3]
    if seed % 4 == 3:
        frame, named = frame.assign(trials=frame["failures"] + 1), named | {"trials": "trials"}
    shared = ["x", "twice", "rare"]

    def per_row(rows):
        return {argument: rows[name] for argument, name in named.items()}

    def check_model(fits, k, rows, columns, y, places=slice(None)):
        rows = rows.dropna(subset=[*columns, y])
        one = single(fl.fit, rows[columns], rows[y], **per_row(rows))
        check([fits.status[k]], fits.coefficients[k], fits.std_errors[k], one, places, columns != shared)

    fits = fl.fit_each(frame[shared], frame["y"], add=frame[["z", "local", "x"]], **per_row(frame))
    for k, name in enumerate(fits.keys):
        check_model(fits, k, frame, [*shared, name], "y", -1)
    fits = fl.fit_each(frame[shared], frame[["some", "nowhere"]], **per_row(frame))
    for k, name in enumerate(fits.keys):
        check_model(fits, k, frame, shared, name)
    fits = fl.fit_each(frame[shared], frame["y"], by=frame["site"], **per_row(frame))
    for k, site in enumerate(fits.keys):
        check_model(fits, k, frame[frame["site"] == site], shared, "y")
