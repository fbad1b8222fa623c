"""Divides the repeats of each row, as counted by frequency weights or trials, among folds at random.

The multinomial draw is a sequence of binomial ones. Each is seeded by the row's position, so chunking does not matter.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._input.columns.column import Array, Floats
from ..._model_frame.model_frame import ModelFrame

_NEARLY_NORMAL = 12  # the mean from which a binomial count is drawn as a rounded normal one
_AWAY_FROM_ZERO = np.uint64(0x9E3779B97F4A7C15)  # scrambling leaves 0, the first key under the seed 0, as it is


def scrambled(values: Array) -> Array:
    """Hashes 64-bit integers, by the finaliser of Steele, Lea and Flood's SplitMix generator."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        values = (values ^ (values >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray(values ^ (values >> np.uint64(31)))


def _small_binomial(trials: Floats, chance: float, uniform: Floats) -> Floats:
    """Draws binomial counts by inversion: it counts up until the cumulative probability exceeds the uniform number."""
    drawn = np.zeros(len(trials))
    rows = np.arange(len(trials))
    probability = (1 - chance) ** trials
    count = 0
    while len(rows):
        uniform = uniform - probability
        goes_on = (uniform > 0) & (trials > count) & (probability > 0)
        rows = rows[goes_on]
        trials = trials[goes_on]
        uniform = uniform[goes_on]
        probability = probability[goes_on]
        probability *= (trials - count) / (count + 1) * chance / (1 - chance)
        count += 1
        drawn[rows] = count
    return drawn


def _binomial(trials: Floats, chance: float, keys: Array) -> Floats:
    """Draws a binomial count for each key, by the normal approximation where the mean is large."""
    from scipy.special import ndtri

    uniform = ((scrambled(keys + _AWAY_FROM_ZERO) >> np.uint64(12)) + 0.5) / 2**52
    mean = trials * chance
    large = mean >= _NEARLY_NORMAL
    drawn = np.empty(len(trials))
    drawn[large] = np.rint(mean[large] + np.sqrt(mean[large] * (1 - chance)) * ndtri(uniform[large]))
    drawn[~large] = _small_binomial(trials[~large], chance, uniform[~large])
    return np.clip(drawn, 0, trials)


def _shares(counts: Floats, folds: int, keys: Array) -> Iterator[Floats]:
    """For each fold in turn, how many of each row's repeats fall in it. The last takes any fraction."""
    left = counts.copy()
    for turn in range(folds - 1):
        rows = np.flatnonzero(left >= 1)
        share = np.zeros(len(left))
        share[rows] = _binomial(np.floor(left[rows]), 1 / (folds - turn), keys[rows] + np.uint64(2 * turn))
        left -= share
        yield share
    yield left


def divided(frame: ModelFrame, own_folds: Array, folds: int, keys: Array, fweights: bool) -> tuple[ModelFrame, Array]:
    """A frame with a piece of each row for every fold that its repeats fall in, and the pieces' folds.

    `keys` seed the rows' draws. A row that does not repeat stays in its own fold.
    """
    kept = np.flatnonzero(frame.kept())
    weights = frame.weights[kept].astype(np.float64) if fweights and frame.weights is not None else np.ones(len(kept))
    if frame.trials is None or frame.successes is None:
        # All of a row's repeats have its one outcome.
        successes = np.zeros(len(kept))
        failures = weights
    else:
        successes = weights * frame.successes[kept]
        failures = weights * frame.trials[kept] - successes
    repeats = successes + failures > 1
    single = ~repeats
    pieces = [(kept[single], own_folds[kept[single]], successes[single], failures[single])]
    rows = kept[repeats]
    dealt = zip(
        _shares(successes[repeats], folds, keys[rows]),
        _shares(failures[repeats], folds, keys[rows] + np.uint64(1)),
        strict=True,
    )
    for turn, (won, lost) in enumerate(dealt, 1):  # the last turn is each row's own fold
        some = won + lost > 0
        pieces.append((rows[some], (own_folds[rows[some]] + turn) % folds, won[some], lost[some]))
    rows, codes, successes, failures = map(np.concatenate, zip(*pieces, strict=True))
    result = frame.take(rows)
    if frame.trials is None:
        return replace(result, weights=failures), codes
    sampling_weights = None if fweights else result.weights
    return replace(result, successes=successes, trials=successes + failures, weights=sampling_weights), codes
