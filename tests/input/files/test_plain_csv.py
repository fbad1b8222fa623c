"""The core's parser gives what Arrow's does, bit for bit, or leaves the text to it."""

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import csv

import fastlogit as fl
from fastlogit._input.files.text.plain_csv import WORDS, Syntax, parse_plain
from support import assert_same_fit, simulate_frame

TYPES = {0: pa.int64(), 1: pa.float64(), 2: WORDS}
CELLS = [
    *("0", "-0", "7", "-12", "007", "1.5", "-0.25", "3.", "1e3", "1E-400", "1e999", "0.1234567890123456789"),
    *("9007199254740993", "99999999999999999999", "", "NA", '"NA"', '""', "N", "NAN", "-", ".", "+1", " 1", "1e"),
    *("a", '"a,b"', '"a""b"', '"two\nlines"', '5"', '"5"', '"a"b', '"', "\r", "é"),
]


def by_arrow(text, quotes_gaps):
    return csv.read_csv(
        pa.BufferReader(text),
        csv.ReadOptions(column_names=["0", "1", "2"], use_threads=False),
        csv.ParseOptions(newlines_in_values=True),
        csv.ConvertOptions(
            column_types={str(k): kind for k, kind in TYPES.items()},
            null_values=["", "NA"],
            strings_can_be_null=True,
            quoted_strings_can_be_null=quotes_gaps,
        ),
    )


@pytest.mark.parametrize("quotes_gaps", [False, True])
def test_random_cells(quotes_gaps):
    rng, taken = np.random.default_rng(0), 0
    for _ in range(3000):
        cells = np.array([["1", "2.5", "word"]] * 2, dtype=object)
        cells[rng.integers(2, size=2), rng.integers(3, size=2)] = rng.choice(CELLS, 2)
        text = "".join(",".join(row) + rng.choice(["\n", "\r\n"]) for row in cells).encode()
        found = parse_plain(pa.py_buffer(text), 3, TYPES, Syntax(",", ".", True, quotes_gaps))
        if len(found) == 3:
            taken += 1
            wanted = [column.to_pylist() for column in by_arrow(text, quotes_gaps).columns]
            assert repr([found[k].to_pylist() for k in TYPES]) == repr(wanted), text
    assert taken > 500


@pytest.mark.parametrize("form", ["{:.3f}", "{:.9f}", "{:.15g}", "{!r}", "{:.4e}"])
def test_numbers_are_rounded_correctly(form):
    rng = np.random.default_rng(1)
    cells = [form.format(value) for value in (rng.normal(size=20_000) * 10.0 ** rng.integers(-4, 7, 20_000)).tolist()]
    text = pa.py_buffer("".join(f"{cell}\n" for cell in cells).encode())
    found = parse_plain(text, 1, {0: pa.float64()}, Syntax(",", ".", True, False))
    if not found:
        pytest.skip("this C++ library cannot read long numbers, so Arrow does")
    assert found[0].to_pylist() == [*map(float, cells)]


def test_a_column_that_looked_whole_at_first(tmp_path):
    frame = simulate_frame(30_000)
    frame["v"] = np.where(frame.index < 25_000, frame["w"], frame["z"].round(4))
    frame.to_csv(tmp_path / "data.csv", index=False, float_format="%.17g")
    for megabytes in (1, 8):
        found = fl.logit("y ~ x + v + g", tmp_path / "data.csv", blocks_per_read=megabytes)
        assert_same_fit(found, fl.logit("y ~ x + v + g", frame))
