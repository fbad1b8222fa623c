"""compare tests two models only if they are nested and have the same rows."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fastlogit as fl
from fastlogit._input.chunk import PandasChunk
from fastlogit._model_frame.design.transformed import Transformed
from support import pruned, simulate_frame, simulate_panel

FRAME = simulate_frame(400).assign(x=lambda d: d["x"] + 3)


def fitted(terms, data=FRAME, **options):
    return fl.logit(f"y ~ {terms}", data, **options)


def assert_tested(small, large, df):
    wanted = stats.chi2.sf(small.deviance - large.deviance, df)
    assert_allclose(fl.compare(small, large).loc[1, ["df", "p_value"]].astype(float), [df, wanted])


def assert_untested(small, large, reason="not nested"):
    with pytest.warns(fl.DataWarning, match=reason):
        assert fl.compare(small, large)[["chisq", "df", "p_value"]].isna().all(axis=None)


@pytest.mark.parametrize(
    ("small", "large", "df"),
    [
        ("x:z", "x + scale(x):z", None),
        ("x:z", "z + scale(x):z", 1),
        ("0 + x", "0 + scale(x) + z", None),
        ("0 + x", "0 + poly(x, 2)", None),
        ("0 + scale(x)", "0 + center(x) + z", 1),
        ("z", "x + scale(x):z + poly(x, 1):poly(z, 1)", None),
        ("poly(x + 2000, 4)", "poly(x + 2000, 5)", 1),
        ("x + I(x^2) + I(x^3)", "poly(x + 1e6, 4)", 1),
        ("x:g", "bs(x, 4):g", None),
        ("x * g", "poly(x, 2) * g", 3),
        ("ns(x, 3)", "ns(x, 4)", None),
        ("ns(x, knots=c(3))", "ns(x, knots=c(2, 3))", 1),
        ("bs(x, knots=c(3))", "bs(x, knots=c(2, 3))", 1),
        ("poly(x, 3)", "bs(x, 5)", 2),
        ("x", "x:z + x:g", None),
        ("x:z + x:g", "x:z + x:g + h", 1),
        ("C(w)", "w + x + z", None),
        ("x | w", "x + w + z + h", None),
        ("w", "factor(w, labels=c('a', 'a', 'b')) + x", None),
        ("I(w / 2)", "F(w / 2) + x", None),
        ("F(w, 1, 3)", "C(w) + x", 1),
        ("F(w, 1, 3)", "F(w) + x", 1),
        ("C(w)", "F(w, 1, 1, exclude=FALSE) + x + z", None),
        ("cut(x, c(-9, 3, 9))", "cut(x, c(-9, 2, 3, 9))", 1),
        ("cut(x, c(-9, 3, 9))", "cut(x, c(-9, 2, 4, 9))", None),
        ("g + h", "interaction(g, h)", 2),
        ("offset(x)", "z", None),
        ("0 + offset(x) + z", "0 + scale(x) + z", None),
        ("offset(x) + offset(z)", "offset(2 * x + z) + x", 1),
    ],
)
def test_terms(small, large, df):
    if df is None:
        assert_untested(fitted(small), fitted(large))
    else:
        assert_tested(fitted(small), fitted(large), df)


def above_two(chunk):
    return chunk["x"] > 2


@pytest.mark.parametrize(
    ("term", "ours", "theirs"),
    [
        ("u", {"transforms": {"u": above_two}}, {"transforms": {"u": lambda d: d["x"]}}),
        ("u", {"transforms": {"v": "x", "u": "v + 1"}}, {"transforms": {"v": "x^2", "u": "v + 1"}}),
        ("u", {"transforms": {"x": "x + 1", "u": above_two}}, {"transforms": {"u": above_two}}),
        ("x", {"transform_function": lambda d: d.assign(x=d["x"] ** 2)}, {}),
        ("I(x > k)", {"transform_objects": {"k": 2}}, {"transform_objects": {"k": 3}}),
        ("f(x)", {"transform_objects": {"f": np.sin}}, {"transform_objects": {"f": np.cos}}),
    ],
)
def test_one_name_for_different_things(term, ours, theirs):
    assert_untested(fitted(term, **ours), fitted(f"{term} + z", **theirs), "in different ways")
    assert_tested(fitted(term, **ours), fitted(f"{term} + z", **ours), 1)


def test_one_thing_made_in_different_ways(tmp_path):
    small = fitted("u", transforms={"u": above_two})
    assert_tested(small, fitted("u + z", transforms={"u": lambda d: d.x.gt(2)}), 1)
    assert_tested(fitted("x"), fitted("x + u", transform_function=lambda d: d.assign(u=d["z"])), 1)
    assert_tested(fitted("1"), fitted("u", transform_function=lambda d: d.assign(u=d["z"])), 1)
    assert_tested(fitted("u", transforms={"u": "log(w)"}), fitted("log(w) + z"), 1)
    small.save(tmp_path / "small.json")
    loaded = fl.load(tmp_path / "small.json", transforms={"u": above_two})
    assert_tested(loaded, fitted("u + z", transforms={"u": lambda d: d["x"] > 2}), 1)


def test_the_same_counts_of_different_rows():
    frame = FRAME.assign(y=np.arange(400) % 2, early=np.arange(400) < 200)
    frame = frame.assign(first=1 + frame["early"], second=2 - frame["early"])
    early, late = {"row_selection": lambda d: d["early"]}, {"row_selection": lambda d: ~d["early"]}
    small = fitted("x", frame, **early)
    assert_untested(small, fitted("x + z", frame, **late), "same data")
    assert_untested(small, fitted("poly(x, 2)", frame, **late), "row selections")
    assert_untested(small, fitted("x + z", frame[200:]), "same data")
    assert_untested(fitted("x", frame, fweights="first"), fitted("poly(x, 2)", frame, fweights="second"), "weights")
    assert_untested(fitted("offset(x)", frame), fitted("offset(x) + z", frame, event=0), "same data")
    assert_tested(small, fitted("poly(x, 2)", frame, row_selection=lambda d: d.early.eq(True)), 1)
    assert_tested(small, fitted("x + z", frame[:200][::-1]), 1)
    assert_tested(fitted("x", frame), fitted("x + z", frame, event=0), 1)


def test_the_rank_of_age_period_and_cohort(tmp_path, monkeypatch):
    frame = simulate_panel(200).assign(age=lambda d: d["year"] - d["region"])
    frame = pruned(frame, "region", "year", "age")
    small, large = (fitted(f"x | {factors}", frame) for factors in ("region + year", "region + year + age"))
    dummies = pd.get_dummies(frame[["region", "year", "age"]].astype(str)).to_numpy(float)
    assert large.rank == 1 + np.linalg.matrix_rank(dummies)
    assert_tested(small, large, frame["age"].nunique() - 2)
    large.save(tmp_path / "large.json")
    assert fl.load(tmp_path / "large.json").rank == large.rank
    monkeypatch.setattr("fastlogit._model.fixed_effects._MOST_COUNTED_LEVELS", 0)
    with pytest.warns(fl.DataWarning, match="degrees of freedom only if"):
        fl.compare(small, fitted("x | region + year + age", frame))
    assert_tested(large, fitted("x + z | region + year + age", frame), 1)


def design_matrix(model):
    """The estimated columns, as the linear predictors of one coefficient at a time, and the offset."""
    inner = model._model
    block = inner.design.block(inner.encoder.encode(Transformed(PandasChunk(FRAME), inner.encoder.recipe)))
    estimate = inner.estimate._replace(centre=0 * inner.estimate.centre, derived=inner.estimate.derived[:0])
    units = np.eye(len(estimate.estimated))[estimate.estimated]
    offset, *others = (estimate._replace(working=each).predict(block, False, 1) for each in (0 * units[0], *units))
    return np.transpose(others) - offset[:, None], offset


TERMS = ["x", "z", "g", "h", "w", "C(w)", "scale(x)", "poly(x, 2)", "I(x^2)", "ns(x, 2)", "bs(x, 4)", "I(z > 0)"]
TERMS += ["x:z", "scale(x):z", "x:g", "center(x):g", "g:h", "poly(x, 2):h", "x:I(z > 0)", "ordered(w):x", "offset(x)"]


@pytest.mark.parametrize("seed", range(4))
def test_random_pairs_against_the_ranks_of_their_designs(seed):
    rng, tested = np.random.default_rng(seed), 0
    pool = rng.choice(TERMS, 7, replace=False)
    chosen = [{*rng.choice(pool, rng.integers(2, 6), replace=False)} for _ in range(14)]
    models = [fitted(" + ".join([rng.choice(["0", "1", "1"]), *sorted(terms)])) for terms in chosen]
    designs = sorted(((model, *design_matrix(model)) for model in models), key=lambda each: each[0].rank)
    for (small, ours, our_offset), (large, theirs, their_offset) in itertools.combinations(designs, 2):
        with warnings.catch_warnings(record=True, action="always") as caught:
            df = fl.compare(small, large).loc[1, "df"]
        assert bool(caught) == np.isnan(df)
        ranks = [np.linalg.matrix_rank(each, 1e-8) for each in (ours, theirs)]
        stacked = np.linalg.matrix_rank(np.column_stack([ours, theirs, our_offset - their_offset]), 1e-8)
        if not np.isnan(df):
            assert (stacked, df) == (ranks[1], ranks[1] - ranks[0]), (small.formula, large.formula)
            tested += 1
    assert tested >= 3
