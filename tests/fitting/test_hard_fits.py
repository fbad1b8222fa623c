"""Problems on which other implementations are silently wrong. Unless it says otherwise, a value is R's."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastlogit as fl
import robustness
from support import assert_matches, assert_same_fit, dataset, in_chunks, plain_irls, shared, simulate, simulate_frame


@pytest.fixture(params=["arrays", "formula", "stream"])
def door(request):
    """Fits y to the columns x0, x1, ... by each way in."""

    def fit(X, y, fweights=None, **options):
        X = np.asarray(X).reshape(len(y), -1) if np.size(X) else np.empty((len(y), 0))
        if request.param == "arrays":
            return fl.fit(X, y, fweights=fweights, **options)
        frame = pd.DataFrame(X).add_prefix("x").assign(y=y, **({} if fweights is None else {"w": fweights}))
        options["fweights"] = None if fweights is None else "w"
        if request.param == "stream":
            return fl.logit("y ~ .", in_chunks(frame, len(y) // 3 + 1), memory_limit=0, **options)
        return fl.logit("y ~ .", frame, **options)

    return fit


@pytest.fixture
def chd():
    return pd.read_csv(shared("reference/data/chd.csv"))


@pytest.mark.parametrize("start", [-5, 5, 50])
def test_bad_start(door, start):
    assert_allclose(door([], np.arange(100) < 90, initial_values=start).coefficients, [np.log(9)])


@pytest.mark.parametrize("start", [None, "glm", 0, 3, [-4, 6]])
def test_leverage(door, start):
    data = pd.read_csv(shared("reference/data/leverage.csv"))
    assert_allclose(
        door(data["x"], data["y"], data["wt"], initial_values=start).coefficients, [-4.603, -5.296], atol=5e-4
    )


def test_quasi_complete_separation(door):
    with pytest.warns(fl.SeparationWarning, match=r"(x0|column 0 of X)\..*firth=True") as caught:
        fit = door([0, 0, 1, 1], [0, 1, 1, 1])
    assert caught[0].filename == __file__
    assert list(fit.separated) == [False, True]
    assert_allclose(fit.coefficients, [0, np.inf], atol=1e-12)


def test_complete_separation(door):
    with pytest.warns(fl.SeparationWarning):
        fit = door(np.arange(1, 7), [0, 0, 0, 1, 1, 1])
    assert all(fit.separated)
    assert np.isnan([fit.std_errors, fit.p_values]).all()


def test_the_others_reach_their_limits(door):
    data = dataset("endometrial")
    with pytest.warns(fl.SeparationWarning):
        fit = door(data[["NV", "PI", "EH"]], data["HG"])
    assert_allclose(fit.coefficients, [4.304518, np.inf, -0.042183, -2.902606], atol=1e-6)


def test_separation_by_a_combination(door):
    X, y = simulate(300)
    X[:, :2] = np.round(2 * X[:, :2])
    y = np.where(X[:, 0] == X[:, 1], y, X[:, 0] > X[:, 1])
    with pytest.warns(fl.SeparationWarning):
        fit = door(X, y)
    tied = X[:, 0] == X[:, 1]
    assert list(fit.separated) == [False, True, True, False]
    assert_allclose(np.asarray(fit.coefficients)[[0, 3]], plain_irls(X[tied, 1:], y[tied])[0][[0, 2]], rtol=1e-7)


def test_separated_rows_are_predicted_at_their_limit():
    data = dataset("endometrial")
    with pytest.warns(fl.SeparationWarning):
        model = fl.logit("HG ~ NV + PI + EH", data)
    found = model.predict_frame(data, std_errors=True)
    assert (found["prediction"][data["NV"] == 1] == 1).all()
    assert (found["std_error"].isna() == (data["NV"] == 1)).all()
    assert "Separated" in model.summary()


def test_a_fitted_zero_is_not_separation(door):
    fit = door([3, 4, 5, 6, 7, 8, 1000], [1, 1, 0, 1, 0, 0, 0])
    assert_allclose([*fit.coefficients, fit.log_likelihood], [6.677152, -1.214028, -2.477987], atol=1e-6)


@pytest.mark.parametrize("outlier", [1e9, 1e30, 1e100])
def test_an_outlier_on_its_own_side_changes_nothing(door, outlier):
    X, y = simulate(200, 2)
    wanted = plain_irls(X[1:], y[1:])
    X[0, 0], y[0] = outlier, wanted[0][1] > 0
    assert_matches(door(X, y), *wanted)


@pytest.mark.parametrize(("shift", "scale"), [(1.7e9, 1), (0, 1e-9), (0, 1e12)])
def test_units(door, chd, shift, scale):
    fit = door(chd["age"] * scale + shift, chd["chd"])
    assert_allclose(np.array([fit.coefficients, fit.std_errors])[:, 1] * scale, [0.11092114, 0.02405984], atol=1e-8)


def test_powers_of_a_year(door, chd):
    year = 1950 + chd["age"]
    for fit in (
        door(np.column_stack([year, year**2, year**3]), chd["chd"]),
        fl.logit("chd ~ year + I(year^2) + I(year^3)", chd.assign(year=year)),
    ):
        assert fit.rank == 4
        assert_allclose(fit.deviance, 107.182169, atol=1e-6)


def test_a_column_with_a_tiny_part_of_its_own_is_estimated(door):
    X, y = simulate(2000, 2)
    near = X[:, 0] + 3e-7 * X[:, 1]
    b, errors = plain_irls(np.column_stack([X[:, 0], (near - X[:, 0]) / 3e-7]), y)
    fit = door(np.column_stack([X[:, 0], near]), y)
    assert_allclose(np.array([fit.coefficients, fit.std_errors])[:, 2] * 3e-7, [b[2], errors[2]], rtol=1e-6)


@pytest.mark.parametrize(("rows", "seeds"), [(100, 100), (2_000_000, 2)])
def test_an_exact_sum_is_always_dropped(door, rows, seeds):
    for seed in range(seeds):
        X, y = simulate(rows, 2, seed)
        X *= 10.0 ** (seed % 7 - 3)
        fit = door(np.column_stack([X, X.sum(axis=1)]), y)
        assert list(fit.aliased) == [False, False, False, True]
        assert_allclose(np.asarray(fit.coefficients)[:3], fl.fit(X, y).coefficients, rtol=1e-7)


def test_a_constant_column(door):
    X, y = simulate()
    fit = door(np.insert(X, 1, 0.1, axis=1), y)
    assert list(fit.aliased) == [False, False, True, False, False]
    assert_matches(fit, *plain_irls(X, y))


def test_more_columns_than_rows(door):
    with pytest.warns(fl.SeparationWarning):
        fit = door(*simulate(10, 30))
    assert list(fit.aliased) == [False] * 10 + [True] * 21


def test_a_column_constant_within_cells(frame):
    model = fl.logit("y ~ g + x + c", frame.assign(c=frame["g"].map({"a": 0.1, "b": 7.3, "c": 1e6})), cube=True)
    assert model.aliased.tolist() == [False] * 4 + [True]
    assert "collinear: c." in model.summary()


def test_cells_whose_outcome_never_varies(frame):
    frame.loc[frame["id"] < 5, "y"] = frame["id"] % 2
    with pytest.warns(fl.SeparationWarning, match="5 cells") as caught:
        model = fl.logit("y ~ C(id) + x + z", frame, cube=True)
    assert len(caught) == 1
    assert model.coefficients.iloc[:5].tolist() == [-np.inf, np.inf, -np.inf, np.inf, -np.inf]
    rest = fl.logit("y ~ C(id) + x + z", frame[frame["id"] >= 5], cube=True)
    assert_allclose(model.tidy().iloc[5:, 1:3], rest.tidy().iloc[:, 1:3], rtol=1e-7)


@pytest.mark.parametrize("trouble", ["sorted by y", "sorted by a factor", "20 events", "a level of 5 rows"])
def test_data_that_a_sample_misses(trouble):
    rows = 2_000_000
    X, y = simulate(rows, 2)
    level = np.arange(rows) * 3 // rows
    if trouble == "sorted by y":
        X, y, level = X[np.argsort(y)], np.sort(y), np.arange(rows) % 3
    elif trouble == "20 events":
        y = np.isin(np.arange(rows), np.random.default_rng(0).choice(rows, 20)).astype(float)
    elif trouble == "a level of 5 rows":
        level = np.arange(rows) % 2
        level[1234:1239], y[1234:1239] = 2, [0, 1, 0, 1, 1]
    columns = np.column_stack([X, level == 1, level == 2])
    wanted = plain_irls(columns, y)
    data = pd.DataFrame({"y": y, "a": X[:, 0], "b": X[:, 1], "level": level})
    assert_matches(fl.fit(columns, y), *wanted)
    assert_matches(fl.logit("y ~ a + b + C(level)", data, drop_first=True), *wanted)
    assert_matches(fl.logit("y ~ a + b + C(level)", in_chunks(data, 300_000), drop_first=True, memory_limit=0), *wanted)


def test_float32_with_a_large_mean(door):
    X, y = simulate(20_000, 2)
    X = (46.2 + 1e-3 * X).astype(np.float32)
    assert_same_fit(door(X, y), door(X.astype(float), y))


def test_too_few_iterations(door):
    with pytest.warns(fl.ConvergenceWarning, match="max_iterations"):
        assert not door(*simulate(), max_iterations=1).converged


def test_firth_adds_a_half_to_each_cell_of_a_table():
    fit = fl.fit([[0], [1]], [3, 8], trials=[10, 8], firth=True)
    assert_allclose(np.cumsum(fit.coefficients), np.log([3.5 / 7.5, 8.5 / 0.5]), rtol=1e-8)


def test_a_separated_level():
    data = simulate_frame()
    data.loc[data["g"] == "a", "y"] = 0
    with pytest.warns(fl.SeparationWarning, match="for g=a[.]"):
        model = fl.logit("y ~ g + x", data)
    assert_allclose(
        model.coefficients.drop("g=a"), fl.logit("y ~ g + x", data[data["g"] != "a"]).coefficients, rtol=1e-7
    )


def test_random_awkward_problems():
    counts, failures = robustness.study(500, ["fastlogit"])
    assert not failures
    assert min(counts["separated"], counts["singular"]) > 50


@pytest.mark.parametrize("seed", [1150, 2086, 2255, 20297, 32965, 50335])
def test_the_most_awkward_problems(seed):
    assert not robustness.study(1, ["fastlogit"], seed)[1]


def test_firth_finds_the_higher_of_two_peaks(door):
    x = np.append(np.arange(1.0, 41), 1200)
    assert_allclose(door(x, x > 20, firth=True).coefficients, [-17.16048, 0.83710], atol=1e-5)


def test_rank_when_the_cells_separate_everything():
    with pytest.warns(fl.SeparationWarning):
        fit = fl.fit([[0, 1, 5], [0, 2, 5], [0, 3, 5], [0, 4, 5]], [0, 0, 1, 1], groups=[1, 1, 2, 2])
    assert fit.aliased.tolist() == [False, False, True, False, True]
