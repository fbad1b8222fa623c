"""The bias correction under each kind of weight."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import fastlogit as fl
from support import in_chunks

pytestmark = pytest.mark.filterwarnings("ignore::fastlogit.SeparationWarning")


def uneven_panel():
    """The people who are seen least weigh most."""
    rng = np.random.default_rng(3)
    lengths = np.repeat([5, 20], 40)
    person = np.repeat(np.arange(80), lengths)
    frame = pd.DataFrame({"person": person, "x": rng.normal(size=len(person)), "w": np.repeat([4, 1], 40)[person]})
    frame["year"] = frame.groupby("person").cumcount() % 5
    frame["v"] = rng.integers(1, 5, len(frame))
    frame["y"] = (rng.random(len(frame)) < expit(frame.x + rng.normal(size=80)[person])).astype(int)
    return frame[frame.groupby("person").y.transform("nunique") == 2].reset_index(drop=True)


PANEL = uneven_panel()


def corrected(formula, data, **options):
    return fl.logit(formula, data, bias_correction=True, **options).coefficients["x"]


def test_a_persons_sampling_weight_equals_copies_of_that_person():
    copies = pd.concat(PANEL[PANEL.w > k].assign(person=PANEL.person + 100 * k) for k in range(4))
    wanted = corrected("y ~ x | person", copies)
    assert corrected("y ~ x | person", PANEL, pweights="w") == pytest.approx(wanted, rel=1e-6)
    streamed = in_chunks(PANEL.assign(w=PANEL.w / 1000), 300)
    assert corrected("y ~ x | person", streamed, pweights="w", memory_limit=0) == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize("factors", [["person"], ["person", "year"]])
def test_weights_that_vary_within_levels(factors):
    """Against the documented formula, worked out with dummies."""
    formula, s = f"y ~ x | {' + '.join(factors)}", PANEL.v.to_numpy()
    plain = fl.logit(formula, PANEL, pweights="v")
    mu = np.asarray(plain.predict(PANEL))
    w = mu * (1 - mu)
    dummies = pd.get_dummies(PANEL[factors].astype(str)).to_numpy(float)
    root = np.sqrt(s * w)
    x = PANEL.x.to_numpy() - dummies @ np.linalg.lstsq(dummies * root[:, None], PANEL.x * root, rcond=None)[0]
    variances = (s**2 * w) @ dummies / ((s * w) @ dummies) ** 2
    gain = (s * x * w * (1 - 2 * mu)) @ dummies @ variances / (2 * (s * w) @ x**2)
    assert_allclose(corrected(formula, PANEL, pweights="v"), plain.coefficients["x"] + gain, rtol=1e-6)


@pytest.mark.parametrize("formula", ["y ~ x | person", "y ~ x | person + year"])
def test_frequency_weights_equal_repeated_rows(formula):
    wanted = corrected(formula, PANEL.loc[PANEL.index.repeat(PANEL.v)])
    assert corrected(formula, PANEL, fweights="v") == pytest.approx(wanted, rel=1e-6)


def test_weighted_counts_equal_weighted_rows():
    counts = PANEL.assign(won=PANEL.y * PANEL.v, lost=(1 - PANEL.y) * PANEL.v)
    wanted = corrected("y ~ x | person", PANEL.loc[PANEL.index.repeat(PANEL.v)], pweights="w")
    assert corrected("cbind(won, lost) ~ x | person", counts, pweights="w") == pytest.approx(wanted, rel=1e-6)
