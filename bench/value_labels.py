"""Checks that the time to read a column grows no faster than its value labels. Run: python bench/value_labels.py"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import fastlogit

ROWS = 100_000


def seconds(labels, folder):
    """The least of three fits, clustered by a column with this many labels."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"y": rng.integers(2, size=ROWS), "x": rng.normal(size=ROWS), "firm": np.arange(ROWS) % labels})
    path = Path(folder) / f"{labels}.dta"
    rows.to_stata(path, version=118, value_labels={"firm": {code: f"{code:x}" for code in range(labels)}})
    times = []
    for _ in range(3):
        start = time.process_time()
        fastlogit.logit("y ~ x", path, cluster="firm")
        times.append(time.process_time() - start)
    return min(times)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        few, many = seconds(500, folder), seconds(5000, folder)
    print(f"500 labels: {few:.3f} s; 5,000 labels: {many:.3f} s")
    if many > 10 * few:
        raise SystemExit("Ten times the labels took more than ten times as long.")
