"""Paths give glmnet's penalties, coefficients and cross-validated deviances on real data, from each source."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import fastlogit as fl
from support import REFERENCE, dataset, in_chunks

R = json.loads((REFERENCE / "many.json").read_text())["paths"]
PIMA = "type ~ npreg + glu + bp + skin + bmi + ped + age"
CASES = {
    "lasso": ("pima", PIMA, {}),
    "net": (
        "pima",
        PIMA + " + offset(ped / 2)",
        {"l1_ratio": 0.4, "pweights": "w", "transforms": {"w": "1 + npreg % 3"}},
    ),
    "raw": ("pima", PIMA, {"standardize": False}),
    "free": ("pima", PIMA, {"unpenalised": ["npreg", "age"]}),
    "origin": ("pima", PIMA + " - 1", {}),
    "ridge": ("pima", PIMA, {"l1_ratio": 0}),
    "factors": ("births", "low ~ age + lwt + group + smoke", {"l1_ratio": 0.9}),
    "counts": ("esoph", "cbind(ncases, ncontrols) ~ agegp + alcgp + tobgp", {"l1_ratio": 0.5}),
}


def with_folds(name):
    frame = dataset(name).dropna().reset_index(drop=True)
    return frame.assign(fold=(frame.index + 1) % 5)


def check(path, name):
    wanted = R[name]
    assert_allclose(path.penalties, wanted["penalties"], rtol=1e-7)
    assert_allclose(path.coefficients, np.array(wanted["coefficients"])[:, name == "origin" :], rtol=2e-6, atol=2e-7)
    assert_allclose(path.cv_deviance, wanted["cv_deviance"], rtol=1e-6)
    assert_allclose(path.cv_std_error, wanted["cv_std_error"], rtol=1e-5)
    assert_allclose([path.best_penalty, path.best_penalty_1se], wanted["best"], rtol=1e-7)
    # With counts, our deviance is that of the single trials, which is a constant more than glmnet's.
    constant = path.deviance[0] - wanted["deviance"][0] if name == "counts" else 0
    assert_allclose(path.deviance - constant, wanted["deviance"], rtol=1e-7)


def check_formula(name, spread):
    data, formula, options = CASES[name]
    check(fl.logit_path(formula, spread(with_folds(data)), penalties=20, folds="fold", **options), name)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("source", ["frame", "file", "chunks"])
def test_formulas(name, source, tmp_path):
    def spread(frame):
        frame.to_parquet(tmp_path / "a.parquet", row_group_size=70)
        return {"frame": frame, "chunks": in_chunks(frame, 50), "file": tmp_path / "a.parquet"}[source]

    check_formula(name, spread)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, lambda X: X])
def test_arrays(form, kernels):
    frame = with_folds("pima")
    X, y, shared = form(frame.iloc[:, :7]), frame["type"], {"penalties": 20, "folds": frame["fold"]}
    check(fl.fit_path(X, y, **shared), "lasso")
    check(fl.fit_path(X, y, l1_ratio=0.4, fweights=1 + frame["npreg"] % 3, offset=frame["ped"] / 2, **shared), "net")
    check(fl.fit_path(X, y, unpenalised=[0, -1], **shared), "free")
    check(fl.fit_path(X, y, intercept=False, **shared), "origin")


def test_on_a_cluster(engine):
    frame, wanted = with_folds("births"), R["factors"]
    path = fl.logit_path(
        CASES["factors"][1], engine.spread(frame), l1_ratio=0.9, penalties=wanted["penalties"][1:5], folds="fold"
    )
    assert_allclose(path.coefficients, wanted["coefficients"][1:5], rtol=2e-6, atol=2e-7)
    assert_allclose(path.cv_deviance, wanted["cv_deviance"][1:5], rtol=1e-6)


def test_random_folds_on_a_cluster_are_those_of_the_frame(engine):
    frame, options = with_folds("births"), {"penalties": [0.01], "folds": 3, "seed": 4}
    found, wanted = (fl.logit_path("low ~ lwt", data, **options) for data in (engine.spread(frame), frame))
    assert_allclose(found.cv_deviance, wanted.cv_deviance, rtol=1e-7)
