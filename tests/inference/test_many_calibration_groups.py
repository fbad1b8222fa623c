"""A calibration takes any number of groups."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastlogit as fl
from support import in_chunks, simulate_frame

FRAME = simulate_frame().assign(repeats=np.arange(600) % 3 + 1)
MODEL = fl.logit("y ~ x", FRAME, fweights="repeats")


@pytest.mark.parametrize("groups", [128, 512, 1024])
def test_the_groups_are_cut_at_the_quantiles(groups):
    links = np.repeat(np.asarray(MODEL.predict(FRAME, "link")), FRAME.repeats)
    edges = np.unique(np.quantile(links, np.arange(groups + 1) / groups))
    sizes = pd.cut(links, edges, include_lowest=True, precision=15).value_counts()
    for data in (FRAME, in_chunks(FRAME, 250)):
        assert_allclose(MODEL.calibration(data, groups=groups).table.n, sizes[sizes > 0])


@pytest.mark.parametrize("groups", [10**6, 10**9, 10**18])
def test_with_more_groups_than_rows_each_prediction_has_its_own(groups):
    table = MODEL.calibration(FRAME, groups=groups).table
    assert_allclose(table.predicted.iloc[-598:], np.sort(MODEL.predict(FRAME))[-598:])
    assert table.n.sum() == FRAME.repeats.sum()


def test_too_many_groups_for_too_many_rows_are_refused(monkeypatch):
    monkeypatch.setattr("fastlogit._inference.calibration._MOST_SORTED", 100)
    with pytest.raises(fl.FormulaError, match="Ask for up to 10,000"):
        MODEL.calibration(FRAME, groups=10**9)
