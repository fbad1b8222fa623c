"""Where passes are slow, a sample stands in for some of them. The answer must be that of the rows in memory."""

import gc
import weakref

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import fastlogit as fl
from fastlogit._input.chunk import PandasChunk

COLUMNS = {
    "normal": lambda rng, rows: rng.normal(size=rows),
    "heavy tails": lambda rng, rows: rng.standard_t(2, size=rows) / 3,
    "skewed": lambda rng, rows: rng.lognormal(0, 1.5, size=rows) / 10,
    "rare dummy": lambda rng, rows: (rng.random(rows) < 400 / rows).astype(float),
    "sorted": lambda rng, rows: np.linspace(-2, 2, rows),
    "a few outliers": lambda rng, rows: rng.normal(size=rows) * np.where(rng.random(rows) < 5 / rows, 300, 1) / 100,
}


def problem(rows, column="normal", per_row=None, seed=0):
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.normal(size=(rows, 2)), COLUMNS[column](rng, rows)])
    arrays = {"X": X}
    if per_row == "offset":
        arrays["offset"] = rng.normal(size=rows)
    elif per_row:
        arrays[per_row] = rng.integers(0, 5, rows) * (rng.lognormal(size=rows) if per_row == "pweights" else 1)
    chance = expit(X @ [0.8, -0.5, 0.4] - 1 + arrays.get("offset", 0))
    return arrays | {"y": rng.binomial(arrays.get("trials", 1), chance)}


def fit_in_chunks(arrays, **options):
    """Returns the fit, and the number of times that the rows were read."""
    readings = 0

    def chunks():
        nonlocal readings
        readings += 1
        size = len(arrays["y"]) // 7
        for start in range(0, len(arrays["y"]), size):
            yield {name: values[start : start + size] for name, values in arrays.items()}

    return fl.fit_chunks(chunks, **options), readings


def assert_exact(fit, arrays, **options):
    wanted = fl.fit(**arrays, **options, initial_values="glm", coeff_tolerance=1e-12, objective_function_tolerance=0)
    assert_allclose(fit.coefficients, wanted.coefficients, rtol=1e-9)
    assert_allclose(fit.std_errors, wanted.std_errors, rtol=2e-8)
    assert fit.deviance == pytest.approx(wanted.deviance, rel=1e-12)


@pytest.mark.parametrize("column", COLUMNS)
def test_columns_that_a_sample_represents_badly_get_exact_errors(column):
    arrays = problem(900_000, column)
    assert_exact(fit_in_chunks(arrays)[0], arrays)


@pytest.mark.parametrize("per_row", [None, "offset", "trials", "fweights", "pweights"])
@pytest.mark.parametrize(("rows", "most_readings"), [(1000, 2), (900_000, 3)])
def test_few_readings_give_the_exact_fit(rows, most_readings, per_row):
    arrays = problem(rows, per_row=per_row)
    fit, readings = fit_in_chunks(arrays)
    assert_exact(fit, arrays)
    # The null model with an offset is fitted by passes of its own, and so is a sandwich.
    assert readings <= most_readings + {"offset": 4, "pweights": 2}.get(per_row, 0)


def test_a_ridge_takes_as_few_readings():
    arrays = problem(900_000)
    fit, readings = fit_in_chunks(arrays, l2=5000.0)
    assert_exact(fit, arrays, l2=5000.0)
    assert readings <= 3


def test_strict_tolerances_are_tested_on_all_the_rows():
    arrays = problem(900_000)
    assert fit_in_chunks(arrays, objective_function_tolerance=1e-14)[1] == fit_in_chunks(arrays)[1] + 1


def test_a_limit_on_iterations_holds_for_few_rows():
    with pytest.warns(fl.ConvergenceWarning):
        fit, _ = fit_in_chunks(problem(1000), max_iterations=1)
    assert not fit.converged


@pytest.mark.parametrize("per_row", ["offset", "trials", "fweights", "pweights"])
def test_a_fit_without_errors_may_end_early(per_row):
    arrays = problem(300_000, per_row=per_row)
    assert_allclose(fl.fit(**arrays, cov_type="none").coefficients, fl.fit(**arrays).coefficients, rtol=1e-7)


def test_chunks_are_freed_without_the_garbage_collector(monkeypatch):
    alive, most_alive, start = weakref.WeakSet(), 0, PandasChunk.__init__

    def counted(chunk, *arguments, **keywords):
        nonlocal most_alive
        start(chunk, *arguments, **keywords)
        alive.add(chunk)
        most_alive = max(most_alive, len(alive))

    monkeypatch.setattr(PandasChunk, "__init__", counted)
    rng = np.random.default_rng(0)
    frames = (pd.DataFrame({"x": rng.normal(size=50), "y": rng.random(50) < 0.5}) for _ in range(30))
    gc.disable()
    try:
        fl.logit("y ~ z", frames, transforms={"z": "x + 1"})
    finally:
        gc.enable()
    assert 0 < most_alive <= 5


def test_a_selection_of_one_small_file_among_large_ones_is_sampled(monkeypatch, tmp_path):
    """The files' footers count many rows, and the gap that suits those would pass over the few that are kept."""
    monkeypatch.setattr("fastlogit._model_frame.sample._LARGE_SAMPLE_BYTES", 4000)
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=400_040), "y": rng.random(400_040) < 0.5, "row": np.arange(400_040)})
    frame[:40].to_parquet(tmp_path / "a.parquet")
    frame[40:].to_parquet(tmp_path / "b.parquet")
    model, wanted = fl.logit("y ~ x", tmp_path, row_selection="row < 40", memory_limit=0), fl.logit("y ~ x", frame[:40])
    assert_allclose(model.coefficients, wanted.coefficients, rtol=1e-9)
    assert_allclose(model.std_errors, wanted.std_errors, rtol=1e-7)
