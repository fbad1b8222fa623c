"""The conditions for an optimum, checked here in NumPy; and what a path does besides."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import expit
from sklearn import linear_model

import fastlogit as fl
from fastlogit.sklearn import LogisticRegression
from support import in_chunks, simulate, simulate_panel


def assert_optimal(X, y, weights, offset, coefficients, l1, l2):
    """`l1` and `l2` are for each column. Scores are measured against their own standard deviations."""
    slopes, residuals = coefficients[1:], weights * (y - expit(offset + coefficients[0] + X @ coefficients[1:]))
    centred = X - np.average(X, axis=0, weights=weights)
    scores, room = centred.T @ residuals - l2 * slopes, 1e-6 * np.sqrt(weights @ centred**2) + 1e-9
    assert abs(residuals.sum()) < 1e-6 * np.sqrt(weights.sum())
    left = np.where(slopes != 0, np.abs(scores - l1 * np.sign(slopes)), np.abs(scores) - l1)
    assert (left <= room).all(), (left / room).max()


def problem(seed):
    """Tall or wide, dense or sparse, with copies, constants, rare columns and every level of a factor."""
    rng = np.random.default_rng(seed)
    rows, columns = [(200, 6), (3000, 30), (60, 200), (150, 900), (600, 320)][seed % 5]
    X = rng.normal(size=(rows, columns)) + rng.choice([0, 0.5, 5]) * rng.normal(size=(rows, 1))
    X *= rng.random(X.shape) < rng.choice([1, 0.1])
    y = (rng.random(rows) < expit((X[:, :3] @ rng.normal(size=3)) * rng.choice([0.3, 3]) - 1)).astype(float)
    X = X * 10 ** rng.uniform(-2, 2, columns) + rng.choice([0, 100]) * (np.arange(columns) == 1)
    X = np.column_stack([X, X[:, 0], np.full(rows, 3.0), np.arange(rows) == 7, np.eye(3)[rng.integers(3, size=rows)]])
    weights = rng.integers(0, 4, rows).astype(float) if rng.random() < 0.5 else np.ones(rows)
    offset = rng.normal(size=rows) * rng.integers(2)
    return rng, X, sparse.csr_array(X) if rng.random() < 0.4 else X, y, weights, offset


@pytest.mark.parametrize("seed", range(40))
def test_a_single_fit_is_optimal(seed):
    rng, X, given, y, weights, offset = problem(seed)
    l1, l2 = 10 ** rng.uniform(-1, 1.5), rng.choice([0, 2.0])
    fit = fl.fit(given, y, l1=l1, l2=l2, fweights=weights, offset=offset)
    assert fit.converged
    assert np.isnan(fit.std_errors).all()
    assert_optimal(X, y, weights, offset, fit.coefficients, l1, l2)


@pytest.mark.filterwarnings("ignore::fastlogit.SeparationWarning")
@pytest.mark.parametrize("seed", range(30))
def test_every_point_of_a_path_is_optimal(seed):
    rng, X, given, y, weights, offset = problem(seed)
    ratio, standardize = rng.choice([1, 0.5]), rng.random() < 0.7
    options = {"l1_ratio": ratio, "standardize": standardize, "fweights": weights, "offset": offset}
    path = fl.fit_path(given, y, penalties=int(rng.choice([4, 30])), **options)
    centred = X - np.average(X, axis=0, weights=weights)
    unit = np.sqrt(np.average(centred**2, axis=0, weights=weights)) if standardize else 1
    assert not path.coefficients[0, 1:].any()
    assert path.coefficients[1, 1:].any()
    for penalty, point in zip(path.penalties * weights.sum(), path.coefficients, strict=True):
        assert_optimal(X, y, weights, offset, point, penalty * ratio * unit, penalty * (1 - ratio) * unit**2)


@pytest.mark.filterwarnings("ignore::fastlogit.SeparationWarning")
@pytest.mark.parametrize(
    ("seed", "ratio"), [(39, 0.5), (96, 0.5), *((seed, 1) for seed in range(40, 90) if seed % 5 < 3)]
)
def test_a_coarse_grid_is_traced_to_its_end_in_every_fold(seed, ratio):
    _, X, _, y, weights, offset = problem(seed)
    options = {"l1_ratio": ratio, "fweights": weights, "offset": offset}
    path = fl.fit_path(X, y, penalties=10, folds=np.arange(len(y)) % 3, **options)
    assert np.isfinite(path.cv_deviance).all()
    assert_allclose(path.deviance, fl.fit_path(X, y, penalties=28, **options).deviance[::3], rtol=1e-6)


@pytest.mark.parametrize("shape", [(500, 8), (80, 400), (20_000, 12)])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("in_runs", [False, True])
def test_cross_validation_is_a_loop_of_paths(shape, form, in_runs):
    (X, y), folds = simulate(*shape), np.arange(shape[0]) % 4
    folds = np.sort(folds) if in_runs else folds
    X[:, 2] = (folds == 1) * X[:, 2]  # which is constant without that fold
    # Large weights must not pass for many rows, which would let a fold stop sooner.
    path, deviances = fl.fit_path(form(X), y, penalties=12, folds=folds, fweights=np.full(len(y), 1e6)), []
    for held in folds == np.arange(4)[:, None]:
        b = fl.fit_path(X[~held], y[~held], penalties=path.penalties).coefficients
        p = expit(b[:, 0] + X[held] @ b[:, 1:].T).clip(1e-5, 1 - 1e-5)
        deviances.append(-2 * np.log(np.where(y[held, None], p, 1 - p)).mean(axis=0))
    assert_allclose(path.cv_deviance, np.mean(deviances, axis=0), rtol=1e-7)


@pytest.mark.parametrize(
    ("grouped", "options"),
    [
        ("x + z | person", {}),
        ("x + z | person + year", {}),
        ("C(person) + x + z", {"cube": True}),
        ("x + z + strata(person)", {}),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_l1_with_groups_moves_each_score_to_the_penalty(grouped, options):
    """With the slopes held in an offset, the deviance's derivatives are the scores."""
    frame, step = simulate_panel(), 1e-4
    slopes = fl.logit(f"y ~ {grouped}", frame, l1=4.0, **options).coefficients[["x", "z"]].to_numpy()
    held = "y ~ " + grouped.replace("x + z", "offset(o) + I(x * 0)")

    def deviance(change):
        return fl.logit(held, frame.assign(o=frame[["x", "z"]] @ (slopes + change)), **options).deviance

    scores = [(deviance(-change) - deviance(change)) / (4 * step) for change in step * np.eye(2)]
    assert_allclose(scores, 4 * np.sign(slopes), rtol=1e-4)


def test_l1_on_every_door(frame, tmp_path):
    X, y = frame[["x", "z", "id"]].to_numpy(), frame["y"]
    wanted = fl.fit(X, y, l1=30.0).coefficients
    assert (wanted == 0).any()
    assert_allclose(
        fl.fit_chunks(lambda: [(X[:99], y[:99]), (X[99:], y[99:])], l1=30.0).coefficients, wanted, rtol=1e-7
    )
    model = fl.logit("y ~ x + z + id", in_chunks(frame, 100), l1=30.0)
    model.save(tmp_path / "model.json")
    loaded = fl.load(tmp_path / "model.json")
    assert_allclose(loaded.coefficients, wanted, rtol=1e-7)
    assert str(loaded.summary()) == str(model.summary())
    assert loaded.rank == np.count_nonzero(wanted)


def test_the_estimator_matches_scikit_learns():
    X, y = simulate(300, 8)
    theirs = linear_model.LogisticRegression(
        C=0.1, l1_ratio=0.7, solver="saga", tol=1e-12, max_iter=10**5, random_state=0
    )
    assert_allclose(LogisticRegression(C=0.1, l1_ratio=0.7).fit(X, y).coef_, theirs.fit(X, y).coef_, atol=1e-7)


def test_separated_data_end_the_path_and_say_so():
    X, _ = simulate()
    with pytest.warns(fl.SeparationWarning, match="ends after"):
        path = fl.fit_path(X + np.sign(X), X[:, 0] > 0, folds=3)
    assert len(path.penalties) == len(path.cv_deviance) < 100
    assert np.isfinite(path.coefficients).all()
    with pytest.warns(fl.ConvergenceWarning, match="may be separated"):
        assert len(fl.fit_path(X, X[:, 0] > 0, penalties=[0.1, 0]).penalties) == 1
    with pytest.raises(fl.DataError, match="unpenalised columns separate"):
        fl.fit_path(X, X[:, 0] > 0, unpenalised=[0])


def test_random_folds_go_by_the_seed_and_not_by_the_chunks(frame):
    frame.loc[::7, "x"] = np.nan

    def deviances(data, seed):
        return fl.logit_path("y ~ x + g", data, penalties=5, folds=4, seed=seed).cv_deviance

    assert_allclose(deviances(in_chunks(frame, 47), 1), deviances(frame, 1), rtol=1e-8)
    assert np.abs(deviances(frame, 2) - deviances(frame, 1)).min() > 1e-7


def test_the_answer_does_not_depend_on_the_order_of_levels(frame):
    one, other = (
        fl.logit_path("y ~ x + g", frame.assign(g=pd.Categorical(frame["g"], list(order))), penalties=8).coefficients
        for order in ("abc", "cab")
    )
    assert_allclose(one, other[one.columns], atol=1e-7)


def test_a_chosen_model_is_an_ordinary_result(frame, tmp_path):
    path = fl.logit_path("y ~ x + z + g * h", frame, folds=5, transforms={"z": lambda d: d["z"] * 2}, penalties=20)
    path = pickle.loads(pickle.dumps(path))
    model = path.at(path.best_penalty)
    assert_array_equal(model.coefficients, path.coefficients.loc[path.best_penalty])
    p = np.asarray(model.predict(frame))
    assert_allclose(-2 * np.log(np.where(frame["y"], p, 1 - p)).sum(), model.deviance, rtol=1e-9)
    model = fl.logit_path("y ~ x + g", frame, penalties=[0.01]).at(0.01)
    model.save(tmp_path / "model.json")
    loaded = fl.load(tmp_path / "model.json")
    assert_array_equal(loaded.predict(frame), model.predict(frame))
    assert str(loaded.summary()) == str(model.summary())
    for method in (model.profile, model.lr_tests):
        with pytest.raises(fl.FastlogitError, match=r"l1|penal"):
            method(frame)


def test_a_redundant_level_does_not_count(frame):
    plain, path = fl.logit("y ~ x + g", frame), fl.logit_path("y ~ x + g", frame, unpenalised="g", penalties=[0.001, 0])
    assert path.at(0.001).rank == path.at(0).rank == plain.rank
    assert_allclose(path.at(0).aic, plain.aic)
    with pytest.raises(fl.FormulaError, match="a path has none"):
        path.at(0).profile(frame)


def test_a_point_without_standardising_is_a_single_fit():
    X, y = simulate()
    point = fl.fit_path(X, y, l1_ratio=0.25, penalties=[0.05], standardize=False).at(0.05)
    single = fl.fit(X, y, l1=400 * 0.05 * 0.25, l2=400 * 0.05 * 0.75)
    assert_allclose(point.predict(X), single.predict(X), rtol=1e-7)


def test_the_plot_has_a_line_for_each_coefficient_and_the_curve(frame):
    path = fl.logit_path("y ~ x + z", frame, folds=3, penalties=10)
    above, below = path.plot()
    for label in ("x", "z"):
        assert any(np.array_equal(line.get_ydata(), path.coefficients[label]) for line in above.lines)
    assert any(np.array_equal(line.get_ydata(), path.cv_deviance) for line in below.lines)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {"l1_ratio": 2}, "l1_ratio"),
        ("y ~ x", {"penalties": [-1]}, "penalties"),
        ("y ~ x", {"penalties": 0}, "penalties"),
        ("y ~ x", {"folds": 1}, "from 2 to 600 folds"),
        ("y ~ x", {"folds": [1, 2]}, "folds"),
        ("y ~ x", {"folds": "fold"}, "which folds names"),
        ("y ~ x", {"folds": "k", "transforms": {"k": "ifelse(x > 2, NA, w)"}}, "Every row needs a label"),
        ("y ~ x", {"folds": np.arange(600) == 0, "row_selection": lambda d: d.index > 0}, "in one fold"),
        ("y ~ x", {"folds": pd.Series(np.arange(600) % 3)[::-1]}, "index of folds differs"),
        ("y ~ x", {"seed": 3}, "needs a count"),
        ("y ~ x", {"unpenalised": ["z"]}, "no term of the formula"),
        ("y ~ x", {"unpenalised": ["x"]}, "at least one column"),
        ("y ~ x", {"firth": True}, "firth"),
        ("y ~ x | g", {}, "absorbed factors"),
    ],
)
def test_refusals(formula, options, message, frame):
    with pytest.raises(fl.FastlogitError, match=message):
        fl.logit_path(formula, frame, **options)
