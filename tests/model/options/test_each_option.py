"""Each option changes the result, unless its case states otherwise. A new one fails here until it has a case."""

import dataclasses
import inspect
import warnings

import numpy as np
import pandas as pd
import pytest

import fastlogit as fl
from fastlogit._model.options.estimation import Estimation
from fastlogit.sklearn import LogisticRegression
from support import simulate_frame


@dataclasses.dataclass
class Refused:
    """The call works without this value, and with it is refused in these words."""

    value: object
    message: str


@dataclasses.dataclass
class Needed:
    """The call works with this value, and without it is refused in these words."""

    value: object
    message: str


@dataclasses.dataclass
class Idle:
    """The value is accepted, and is meant to change nothing."""

    value: object


FRAME = simulate_frame()
THREADS = ({"threads": 1}, 3)
NO_CLUSTER = Refused("local", "compute_context must be a Dask Client")  # tests/input/engines has real ones
X, Y = FRAME[["x", "z"]].to_numpy(), FRAME["y"].to_numpy()
LEVELS = (FRAME["id"] % 10 + FRAME["y"]).to_numpy()  # which differ in risk, so that their variance is not 0
SHARED = {
    "cov_type": "robust",
    "firth": True,
    "l1": 5.0,
    "l2": 5.0,
    "bias_correction": ({"absorb": [FRAME["id"]]}, True),
    "integration": ({"random": LEVELS}, "laplace"),
    "method": fl.GradientDescent(1e-3),
    "initial_values": 0.9,
    "max_iterations": 1,
    "coeff_tolerance": 0.1,
    "objective_function_tolerance": 0.1,
    "threads": THREADS,
}
PER_ROW = {
    "groups": FRAME["g"],
    "absorb": [FRAME["g"]],
    "strata": FRAME["id"],
    "random": LEVELS,
    "trials": FRAME["w"],
    "fweights": FRAME["w"],
    "pweights": FRAME["w"],
    "offset": X[:, 0],
    "cluster": FRAME["id"],
}


def seen(call, given, capsys):
    """All that a caller can see of the outcome, other than the record of its options. An error is not caught."""
    threads, thread_count = set(), Estimation.thread_count

    def counting(estimation):
        threads.add(count := thread_count(estimation))
        return count

    with warnings.catch_warnings(record=True, action="always") as caught, pytest.MonkeyPatch.context() as patch:
        patch.setattr(Estimation, "thread_count", counting)
        result = call(**given)
    if isinstance(result, fl.Fit | fl.LogitResult):
        names = ("coefficients", "std_errors", "iterations", "n_valid", "cov_data", "count_df", "anova", "step_coefs")
        result = [getattr(result, name, None) for name in names]
    if isinstance(result, fl.Fits | fl.Path):
        result = [getattr(result, name, None) for name in ("coefficients", "std_errors", "cv_deviance")]
    shown = repr(result), [str(each.message) for each in caught], capsys and capsys.readouterr().err
    return (*shown, threads) if given.keys() & {"threads", "n_jobs"} else shown


def options_of(function):
    return {name for name, each in inspect.signature(function).parameters.items() if each.default is not each.empty}


def check(function, call, cases, capsys=None):
    """A case is a value, or (the options that it needs, a value). The value may be Refused, Needed or Idle."""
    assert options_of(function) == cases.keys()
    for name, case in cases.items():
        needs, value = case if isinstance(case, tuple) else ({}, case)
        given = needs | {name: value.value if isinstance(value, Refused | Needed | Idle) else value}
        if isinstance(value, Refused | Needed):
            refused, accepted = (given, needs) if isinstance(value, Refused) else (needs, given)
            seen(call, accepted, capsys)
            with pytest.raises(fl.FastlogitError, match=value.message):
                seen(call, refused, capsys)
        else:
            is_same = seen(call, needs, capsys) == seen(call, given, capsys)
            assert is_same == isinstance(value, Idle), name


def test_a_refusal_that_is_not_stated_fails():
    def fitted(threads=None):
        return fl.fit(X, Y, threads=threads)

    with pytest.raises(fl.FastlogitError, match="threads"):
        check(fitted, fitted, {"threads": 0})


def test_fit():
    check(fl.fit, lambda **given: fl.fit(X, Y, **given), SHARED | PER_ROW | {"intercept": False})

    def in_chunks(absorb=None, random=None, **given):
        chunk = {"X": X, "y": Y, "absorb": absorb, "random": random}
        return fl.fit_chunks(lambda: [chunk], **given)

    check(fl.fit_chunks, in_chunks, SHARED | {"intercept": False})


def test_many_models():
    shared = {name: case for name, case in (SHARED | PER_ROW).items() if name in options_of(fl.fit_each)}
    cases = shared | {
        "add": X**3,
        "by": ({"add": None, "by": FRAME["h"]}, FRAME["g"]),
        "intercept": False,
        "offset": X[:, 0] ** 3,
    }
    check(fl.fit_each, lambda **given: fl.fit_each(X, Y, **{"add": X**2} | given), cases)
    cases = {
        "add": ({"by": None, "add": "w"}, "z"),
        "responses": ({"formula": "~ x", "by": None, "responses": "y"}, "h"),
        "by": "h",
        "firth": True,
        "compute_context": NO_CLUSTER,
    }
    check(fl.logit_each, lambda formula="y ~ x", **given: fl.logit_each(formula, FRAME, **{"by": "g"} | given), cases)


def test_paths():
    cases = {"l1_ratio": 0.5, "penalties": 3, "standardize": False, "folds": 3, "seed": ({"folds": 3}, 1)}
    per_row = {name: PER_ROW[name] for name in ("trials", "fweights", "pweights", "offset")}
    more = per_row | {"unpenalised": [0], "intercept": False, "threads": THREADS}
    check(fl.fit_path, lambda **given: fl.fit_path(X, Y, **given), cases | more)
    more = {"unpenalised": "x", "compute_context": NO_CLUSTER}
    check(fl.logit_path, lambda **given: fl.logit_path("y ~ x + g", FRAME, **given), cases | more)


def test_logit(capsys, tmp_path, monkeypatch):
    FRAME.to_parquet(path := tmp_path / "data.parquet", row_group_size=100)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "absent"))  # so that spilling shows
    by_chunk = {"data": path, "transform_function": lambda chunk: chunk.assign(x=chunk["x"] * len(chunk))}
    cases = SHARED | {
        "bias_correction": ({"formula": "y ~ x | id"}, True),
        "integration": ({"formula": "y ~ x + (1 | level)", "data": FRAME.assign(level=LEVELS)}, "laplace"),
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
        "transform_packages": ({"transforms": {"x": "special.expit(x)"}}, Needed(["scipy.special"], "no function")),
        "transform_environment": ({"transforms": {"x": "x * pi"}}, {"pi": 3}),
        "drop_first": True,
        "drop_main": ({"formula": "y ~ x + x:one", "data": FRAME.assign(one=1)}, False),
        "cov_coef": Idle(True),  # the covariance is always there
        "cov_data": True,
        "coef_label_style": "R",
        "event": 0,
        "gradient_tolerance": 1e-3,
        "blocks_per_read": (by_chunk, 2),
        "memory_limit": ({"data": path}, Refused(0, "Cannot write a temporary file")),
        "compute_context": NO_CLUSTER,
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
    FRAME.to_csv(tildes := tmp_path / "tildes.csv", index=False, sep="~")
    frame.assign(w=frame["big"]).to_csv(commas := tmp_path / "commas.csv", index=False, sep=";")
    (titled := tmp_path / "titled.csv").write_text("A,B,C,D,E,F,G\n" + FRAME.to_csv(index=False))
    cases = {
        "delimiter": ({"path": tildes}, Needed("~", "no column")),
        "decimal": ({"path": commas, "formula": "y ~ w", "decimal": "."}, ","),
        "thousands": ({"formula": "y ~ big"}, Needed(",", "thousands separator")),
        "encoding": "cp1252",
        "skip_rows": ({"path": titled}, Needed(1, "line 2")),
        "skip_footer": 5,
        "names": ({"skip_rows": 1, "names": [*frame]}, ["y", "z", "x", *frame.columns[3:]]),
        "missing": ["b"],
        "types": {"w": "text"},
        "day_first": ({"formula": "y ~ day"}, Needed(True, "day_first")),
        "ignore_case": True,
        "sheet": Refused("Data", "sheet"),  # it is for workbooks, which tests/input/files/test_workbooks.py has
    }

    def fitted(formula="y ~ x + g + w", path=path, **given):
        return fl.logit(formula, fl.Csv(path, **given))

    check(fl.Csv, fitted, cases)


def test_methods(tmp_path):
    model, new = fl.logit("y ~ x + g", FRAME), FRAME.assign(g=FRAME["g"].replace("a", "new"))
    values = {
        "level": 0.5,
        "type": "link",
        "unseen": ({"data": new}, Needed("reference", "never saw")),
        "std_errors": True,
        "interval": 0.9,
    }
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


def test_methods_of_arrays():
    def profile(fitted_with=(), **given):
        return fl.fit(X, Y, **dict(fitted_with)).profile(X, Y, **given)

    def predict(fitted_with=(), **given):
        return fl.fit(X, Y, **dict(fitted_with)).predict(X, **given)

    def as_in_the_fit(name, value, message):
        return {"fitted_with": {name: value}}, Needed(value, message)

    per_row = {name: PER_ROW[name] for name in ("groups", "absorb", "strata", "random", "trials", "fweights")}
    cases = {name: as_in_the_fit(name, value, "refits") for name, value in (per_row | {"offset": X[:, 0] ** 2}).items()}
    check(fl.Fit.profile, profile, cases | {"level": 0.5, "labels": 1})
    cases = {name: as_in_the_fit(name, PER_ROW[name], name) for name in ("groups", "absorb", "random")}
    cases["strata"] = ({"fitted_with": {"strata": FRAME["id"]}, "strata": FRAME["id"]}, FRAME["g"])
    new_level = {"fitted_with": {"absorb": [FRAME["g"]]}, "absorb": [FRAME["g"].replace("a", "new")]}
    cases["unseen"] = (new_level, Needed("nan", "never saw"))
    check(fl.Fit.predict, predict, cases | {"type": "link", "offset": 1.0})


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
        "cov_type": "robust",
        "n_jobs": ({"n_jobs": 1}, 3),
    }
    check(LogisticRegression, fitted, cases)
