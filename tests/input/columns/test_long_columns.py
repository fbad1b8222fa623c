"""Levels are numbered alike on any number of threads."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from fastlogit import _native
from fastlogit._input.columns.column import Column
from fastlogit._input.columns.from_frames import from_vector
from fastlogit._runtime.threads import columns_on_threads

ROWS = 600_001  # enough for several threads, and not a whole number of runs


@pytest.mark.parametrize("kind", ["sorted", "shuffled", "far apart", "distinct", "floats", "strided"])
def test_levels_are_numbered_in_order_of_appearance(kind):
    rng = np.random.default_rng(0)
    few = rng.geometric(0.01, ROWS)  # some levels first appear late
    values = {
        "sorted": np.arange(ROWS) // 10,
        "shuffled": few.astype(np.int16),
        "far apart": few * 10**12,
        "distinct": rng.permutation(ROWS),
        "floats": np.where(few == 3, np.nan, few / 7),
        "strided": np.repeat(few, 2)[::-2],
    }[kind]
    codes, first_rows = _native.factorize_numbers(values, 5)
    wanted_codes, wanted_levels = pd.factorize(values)
    assert_array_equal(codes, wanted_codes)
    assert_array_equal(values[first_rows], wanted_levels)


@pytest.mark.parametrize("cuts", [[], [7, 7, 250_000]])
@pytest.mark.parametrize("gap", ["", None])
def test_text_is_coded_alike_on_threads(cuts, gap):
    words = np.array([gap, *(f"{k}" * (k % 5 + 1) for k in range(1, 2000))], dtype=object)
    text = words[np.random.default_rng(1).geometric(0.01, ROWS) - 1]
    values = pa.chunked_array([pa.array(part, pa.string()) for part in np.split(text, cuts)])
    with columns_on_threads(6):
        column = from_vector(values[3:], "x")
    assert_array_equal(column.decoded(), text[3:])
    assert len(set(column.levels)) == len(column.levels)


def test_a_long_factor_has_just_the_levels_of_its_kept_rows():
    codes = np.arange(ROWS) % 2
    codes[[0, 1, 2]] = 2, 3, -1
    column = Column(codes, "factor", np.array([10, 11, 12, 13]))
    assert column.used_levels(None).tolist() == [10, 11, 12, 13]
    assert column.used_levels(codes != 2).tolist() == [10, 11, 13]
