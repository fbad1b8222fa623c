"""Each option changes the result or is refused. A new one fails here until it has a case."""

import dataclasses
import inspect
import warnings

import numpy as np
import pandas as pd
import pytest

import fastlogit as fl
from fastlogit.sklearn import LogisticRegression
from support import simulate_frame

FRAME = simulate_frame()
X, Y = FRAME[["x", "z"]].to_numpy(), FRAME["y"].to_numpy()
SHARED = {
    "cov_type": "robust",
    "firth": True,
    "l1": 5.0,
    "l2": 5.0,
    "bias_correction": True,
    "method": fl.GradientDescent(1e-3),
    "initial_values": 0.9,
    "max_iterations": 1,
    "coeff_tolerance": 0.1,
    "objective_function_tolerance": 0.1,
    "threads": 0,
}
PER_ROW = {
    "groups": FRAME["g"],
    "absorb": [FRAME["g"]],
    "strata": FRAME["id"],
    "trials": FRAME["w"],
    "fweights": FRAME["w"],
    "pweights": FRAME["w"],
    "offset": X[:, 0],
    "cluster": FRAME["id"],
}


def seen(call):
    """All that a caller can see of the outcome, other than the record of its options."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = call()
    except fl.FastlogitError as error:
        return str(error)
    if isinstance(result, fl.Fit | fl.LogitResult):
        names = ("coefficients", "std_errors", "iterations", "n_valid", "cov_data", "count_df", "anova", "step_coefs")
        result = [getattr(result, name, None) for name in names]
    if isinstance(result, fl.Fits | fl.Path):
        result = [getattr(result, name, None) for name in ("coefficients", "std_errors", "cv_deviance")]
    return repr(result), [str(each.message) for each in caught]


def options_of(function):
    return {name for name, each in inspect.signature(function).parameters.items() if each.default is not each.empty}


def check(function, call, cases, capsys=None):
    """A case is a value, or (the options that it needs, a value)."""
    assert options_of(function) == cases.keys()
    for name, case in cases.items():
        needs, value = case if isinstance(case, tuple) else ({}, case)
        plain, changed = (
            (seen(lambda given=given: call(**given)), capsys and capsys.readouterr().err)
            for given in (needs, needs | {name: value})
        )
        assert plain != changed, name


def test_fit():
    check(fl.fit, lambda **given: fl.fit(X, Y, **given), SHARED | PER_ROW | {"intercept": False})
    check(fl.fit_chunks, lambda **given: fl.fit_chunks(lambda: [(X, Y)], **given), SHARED | {"intercept": False})


def test_many_models():
    shared = {name: case for name, case in (SHARED | PER_ROW).items() if name in options_of(fl.fit_each)}
    cases = shared | {"add": X**3, "by": FRAME["g"], "intercept": False, "offset": X[:, 0] ** 3}
    check(fl.fit_each, lambda **given: fl.fit_each(X, Y, **{"add": X**2} | given), cases)
    cases = {"add": "z", "responses": "h", "by": "h", "firth": True, "compute_context": "local"}
    check(fl.logit_each, lambda **given: fl.logit_each("y ~ x", FRAME, **{"by": "g"} | given), cases)


def test_paths():
    cases = {"l1_ratio": 0.5, "penalties": 3, "standardize": False, "folds": 3, "seed": ({"folds": 3}, 1)}
    per_row = {name: PER_ROW[name] for name in ("trials", "fweights", "pweights", "offset")}
    more = per_row | {"unpenalised": [0], "intercept": False, "threads": 0}
    check(fl.fit_path, lambda **given: fl.fit_path(X, Y, **given), cases | more)
    more = {"unpenalised": "x", "compute_context": "local"}
    check(fl.logit_path, lambda **given: fl.logit_path("y ~ x + g", FRAME, **given), cases | more)


def test_logit(capsys, tmp_path, monkeypatch):
    FRAME.to_parquet(path := tmp_path / "data.parquet", row_group_size=100)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "absent"))  # so that spilling shows
    by_chunk = {"data": path, "transform_function": lambda chunk: chunk.assign(x=chunk["x"] * len(chunk))}
    cases = SHARED | {
        "fweights": "w",
        "pweights": "w",
        "cluster": "id",
        "cube": True,
        "cube_predictions": ({"cube": True}, True),
        "variable_selection": {},
        "transform_function": lambda chunk: chunk.assign(x=chunk["z"]),
        "transform_variables": ({"transform_function": lambda chunk: chunk.assign(x=chunk.iloc[:, -1])}, ["z"]),
        "transforms": {"x": "z"},
        "row_selection": "z > 0",
        "transform_objects": ({"transforms": {"x": "x * pi"}}, {"pi": 3}),
        "transform_packages": ({"transforms": {"x": "special.expit(x)"}}, ["scipy.special"]),
        "transform_environment": ({"transforms": {"x": "x * pi"}}, {"pi": 3}),
        "drop_first": True,
        "drop_main": ({"formula": "y ~ x + x:one", "data": FRAME.assign(one=1)}, False),
        "cov_coef": "yes",  # the covariance is always there
        "cov_data": True,
        "coef_label_style": "R",
        "event": 0,
        "gradient_tolerance": 1e-3,
        "blocks_per_read": (by_chunk, 2),
        "memory_limit": ({"data": path}, 0),
        "compute_context": "local",
        "report_progress": 1,
        "verbose": 1,
    }
    check(fl.logit, lambda formula="y ~ g + x", data=FRAME, **given: fl.logit(formula, data, **given), cases, capsys)


def test_step_control():
    def select(**given):
        return fl.logit("y ~ g + x", FRAME, variable_selection=fl.StepControl(**{"scope": "~ g + x + z + h"} | given))

    by_level = {"criterion": "SigLevel"}
    cases = {
        "method": "forward",
        "scope": "~ g + x",
        "max_steps": 0,
        "criterion": ({"k": 0}, "SigLevel"),
        "k": 0,
        "max_sig_level_to_add": (by_level, 1e-300),
        "min_sig_level_to_drop": (by_level, 1.0),
        "test": "F",
        "keep_step_coefs": True,
    }
    check(fl.StepControl, select, cases)
    for name in ("max_sig_level_to_add", "min_sig_level_to_drop"):
        with pytest.raises(fl.FormulaError, match=f"{name} needs criterion='SigLevel'"):
            select(**{name: 0.05})


def test_gradient_descent():
    cases = {"step_size": 1e-3, "threshold": ({"step_size": 1e-3}, 1e-5)}
    check(fl.GradientDescent, lambda **given: fl.fit(X, Y, method=fl.GradientDescent(**given)), cases)


def test_csv(tmp_path):
    frame = FRAME.assign(day="01/02/2024", g=FRAME["g"].replace("a", "\u00c9"), big=FRAME["w"].map("{},000".format))
    frame.to_csv(path := tmp_path / "data.csv", index=False)
    cases = {
        "delimiter": ";",
        "decimal": ",",
        "thousands": ({"formula": "y ~ big"}, ","),
        "encoding": "cp1252",
        "skip_rows": 1,
        "skip_footer": 5,
        "names": list("abcdefghi"),
        "missing": ["b"],
        "types": {"w": "text"},
        "day_first": ({"formula": "y ~ day"}, True),
        "ignore_case": True,
    }
    assert len(dataclasses.fields(fl.Csv)) == len(cases) + 1
    check(fl.Csv, lambda formula="y ~ x + g + w", **given: fl.logit(formula, fl.Csv(path, **given)), cases)


def test_methods(tmp_path):
    model, new = fl.logit("y ~ x + g", FRAME), FRAME.assign(g=FRAME["g"].replace("a", "new"))
    values = {"level": 0.5, "type": "link", "unseen": ({"data": new}, "reference"), "std_errors": True, "interval": 0.9}
    values |= {"residuals": True, "keep": "z", "output": tmp_path / "out.csv", "data": FRAME}
    values |= {"diagnostics": True, "labels": "x", "values": 1, "groups": 3, "at": {"x": 1}, "by": "h"}
    values |= {"compare": ({"at": {"x": [0, 1]}}, "ratio")}
    needed = {"data": FRAME, "weights": {"x": 1}, "dialect": "sqlite"}
    for name, method in inspect.getmembers(model, inspect.ismethod):
        if not name.startswith(("_", "plot")):
            data = {each: needed.get(each) for each in inspect.signature(method).parameters.keys() - options_of(method)}
            check(
                method,
                lambda method=method, fixed=data, **given: method(**fixed | given),
                {each: values[each] for each in options_of(method)},
            )
    fit = fl.fit(X, Y)
    per_row = {name: given for name, given in PER_ROW.items() if name not in ("pweights", "cluster")}
    check(
        fit.profile,
        lambda **given: fit.profile(X, Y, **given),
        per_row | {"level": 0.5, "labels": 1, "offset": X[:, 0] ** 2},
    )
    check(
        fit.predict,
        lambda **given: fit.predict(X, **given),
        {
            "type": "link",
            "offset": 1.0,
            "groups": FRAME["g"],
            "absorb": [FRAME["g"]],
            "strata": FRAME["id"],
            "unseen": "nan",
        },
    )


def test_the_estimator():
    def fitted(**given):
        return LogisticRegression(**given).fit(pd.DataFrame(X), np.asarray(Y)).result_

    cases = {
        "C": 0.1,
        "l1_ratio": ({"C": 0.1}, 0.5),
        "fit_intercept": False,
        "firth": True,
        "class_weight": {0: 2},
        "max_iter": 1,
        "tol": 0.1,
        "cov_type": "nonsense",
        "n_jobs": 0,
    }
    check(LogisticRegression, fitted, cases)
