"""The truth about a small problem, found without fastlogit: by a linear program, and Newton in extended precision."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

LONG = np.longdouble


class Undecidable(Exception):
    """The problem is within rounding of singular or separated, so more than one answer is right."""


class Truth(NamedTuple):
    kept: np.ndarray  # the intercept first
    separated: bool
    coefficients: np.ndarray | None = None  # of the kept columns
    std_errors: np.ndarray | None = None
    deviance: float | None = None


def orthonormalise(A):
    """Gram-Schmidt, twice over: Q and T with Q = A T, and the share of each column that the earlier leave."""
    Q, T, shares = A.copy(), np.eye(A.shape[1], dtype=LONG), np.ones(A.shape[1])
    for j in range(A.shape[1]):
        before = np.sqrt(Q[:, j] @ Q[:, j])
        for _ in range(2):
            overlap = Q[:, j] @ Q[:, :j]
            Q[:, j] -= Q[:, :j] @ overlap
            T[:, j] -= T[:, :j] @ overlap
        norm = np.sqrt(Q[:, j] @ Q[:, j])
        shares[j] = norm / before if before else 0
        scale = 1 / norm if shares[j] > 1e-17 else 0
        Q[:, j] *= scale
        T[:, j] *= scale
    return Q, T, shares


def _kept_columns(A, weights, known=1):
    """Those whose own part is over 1e-7 of their centred norm. A weight counts as that many rows.

    The first `known` are independent.
    """
    centred = (A - np.append(0, weights @ A[:, 1:] / weights.sum())) * np.sqrt(weights)[:, None]
    kept = [*range(known)]
    for j in range(known, A.shape[1]):
        share = orthonormalise(centred[:, [*kept, j]])[2][-1]
        if 5e-8 < share < 2e-7:
            raise Undecidable
        kept += [j] * bool(share > 1e-7)
    return np.isin(np.arange(A.shape[1]), kept)


def _is_separated(A, y):
    """Is there a direction that puts no row on the wrong side, and some on the right one?"""
    signed = A * (2 * y - 1)[:, None]
    for _ in range(6):  # rows and columns of one size keep the solver's tolerance meaningful
        signed = orthonormalise(signed / np.sqrt((signed**2).sum(axis=1))[:, None])[0]
    signed = (signed / np.sqrt((signed**2).sum(axis=1))[:, None]).astype(float)
    found = linprog(
        -signed.sum(axis=0), -signed, np.zeros(len(y)), bounds=(-1, 1), options={"primal_feasibility_tolerance": 1e-9}
    )
    if not found.success or 1e-9 < -found.fun < 1e-4:
        raise Undecidable
    return -found.fun >= 1e-4


def _newton(A, y, weights, offset):
    def deviance(eta):
        return 2 * weights @ np.logaddexp(0, (1 - 2 * y) * eta)

    A, to_given, _ = orthonormalise(A)
    b = np.zeros(A.shape[1], dtype=LONG)
    for _ in range(1000):
        eta = A @ b + offset
        mu, rest = np.exp(-np.logaddexp(0, -eta)), np.exp(-np.logaddexp(0, eta))
        _, root_inverse, shares = orthonormalise(A * np.sqrt(weights * np.maximum(mu * rest, 1e-30))[:, None])
        step = root_inverse @ (weights * (y * rest - (1 - y) * mu) @ A @ root_inverse)
        change = A @ step
        if (np.abs(change) / np.maximum(np.abs(eta), 1)).max() < 1e-11:
            # Some direction is told apart only by rows that are fitted to within 1e-18.
            if shares.min() < 1e-11 or (root_inverse**2).sum() * weights.min() > 1e18:
                raise Undecidable
            return to_given @ (b + step), to_given @ root_inverse, deviance(eta)
        length = LONG(1)
        while not deviance(eta + length * change) <= deviance(eta) * (1 + LONG(1e-17)) and length > 1e-40:
            length /= 2
        b += length * step
    raise Undecidable


def truth(X, y, weights=None, offset=None, known=1):
    centre = np.append(0, np.median(X, axis=0)).astype(LONG)
    centred = np.column_stack([np.ones(len(y)), X]).astype(LONG) - centre
    weights = np.ones(len(y), dtype=LONG) if weights is None else weights.astype(LONG)
    kept = _kept_columns(centred, weights, known)
    A, y = centred[:, kept], y.astype(LONG)
    if _is_separated(A, y):
        return Truth(kept, True)
    with np.errstate(all="ignore"):
        b, root, deviance = _newton(A, y, weights, 0 if offset is None else offset)
    b[0] -= centre[kept] @ b
    root[0] -= centre[kept] @ root
    return Truth(kept, False, b.astype(float), np.sqrt((root**2).sum(axis=1)).astype(float), float(deviance))


def _with_both_outcomes(y, factors):
    rows = np.arange(len(y))
    while len(rows):
        shares = [(np.bincount(f[rows], y[rows]) / np.bincount(f[rows]).clip(min=1))[f[rows]] for f in factors]
        varies = np.all([(share > 0) & (share < 1) for share in shares], axis=0)
        if varies.all():
            return rows
        rows = rows[varies]
    raise Undecidable  # there is nothing to fit


def truth_with_dummies(X, y, factors, weights=None, offset=None):
    """About X's columns alone; and the whole model's rank."""
    rows = _with_both_outcomes(y, factors)
    dummies = np.column_stack([f[rows] == level for f in factors for level in np.unique(f[rows])]).astype(LONG)
    dummies = dummies[:, orthonormalise(np.column_stack([np.ones(len(rows)), dummies]))[2][1:] > 1e-10]
    weights, offset = (None if each is None else each[rows] for each in (weights, offset))
    own = 1 + dummies.shape[1]
    whole = truth(np.column_stack([dummies, X[rows]]), y[rows], weights, offset, own)
    if not whole.kept[own:].any():
        raise Undecidable
    if whole.separated:
        return Truth(whole.kept[own:], True), None
    estimates = (whole.coefficients[own:], whole.std_errors[own:], whole.deviance)
    return Truth(whole.kept[own:], False, *estimates), whole.kept.sum()


def _conditional_moments(A, eta, events):
    """Over all subsets of a stratum with so many rows: the log of the sum of exp(their eta), and the mean and the
    covariance of their sum of A. Each row joins the subsets of every size or does not, which is a mixture of two."""
    log_total = np.append(0, np.full(events, -1e300)).astype(LONG)
    mean, spread = np.zeros((events + 1, A.shape[1]), LONG), np.zeros((events + 1, A.shape[1], A.shape[1]), LONG)
    for row, value in zip(A, eta, strict=True):
        both = np.logaddexp(log_total[1:], log_total[:-1] + value)
        stays, joins = (np.exp(each - both)[:, None] for each in (log_total[1:], log_total[:-1] + value))
        gap = mean[:-1] + row - mean[1:]
        between = (stays * joins * gap)[:, :, None] * gap[:, None]
        spread[1:] = stays[:, None] * spread[1:] + joins[:, None] * spread[:-1] + between
        mean[1:], log_total[1:] = stays * mean[1:] + joins * (mean[:-1] + row), both
    return log_total[-1], mean[-1], spread[-1]


def truth_within_strata(X, y, strata, weights=None, offset=None):
    rows = _with_both_outcomes(y, [strata])
    groups = [rows[strata[rows] == label] for label in np.unique(strata[rows])]
    weights = np.ones(len(y), dtype=LONG) if weights is None else weights.astype(LONG)
    offset, A = np.zeros(len(y), dtype=LONG) if offset is None else offset.astype(LONG), X.astype(LONG)
    for group in groups:
        A[group] -= A[group[0]]
        A[group] -= A[group].mean(axis=0)
    kept = _kept_columns(np.column_stack([np.ones(len(rows), LONG), A[rows]]), weights[rows])[1:]
    A = A[:, kept]
    pairs = [A[i] - A[j] for group in groups for i in group[y[group] == 1] for j in group[y[group] == 0]]
    pairs = np.array([pair for pair in pairs if pair.any()])
    if not kept.any():
        raise Undecidable
    if _is_separated(pairs, np.ones(len(pairs))):
        return Truth(kept, True)
    to_given = orthonormalise(A[rows] * np.sqrt(weights[rows])[:, None])[1]
    A = A @ to_given

    def evaluate(b):
        """The deviance, the score and the information."""
        eta, parts = A @ b + offset, []
        for group in groups:
            events, weight = group[y[group] == 1], weights[group[0]]
            log_total, mean, spread = _conditional_moments(A[group], eta[group], len(events))
            parts.append(
                (2 * weight * (log_total - eta[events].sum()), weight * (A[events].sum(axis=0) - mean), weight * spread)
            )
        return [*map(sum, zip(*parts, strict=True))]

    b = np.zeros(A.shape[1], dtype=LONG)
    deviance, score, information = evaluate(b)
    for _ in range(200):
        if not np.linalg.cond(information.astype(float)) < 1e11:
            raise Undecidable
        inverse = np.linalg.inv(information.astype(float)).astype(LONG)
        inverse += inverse @ (np.eye(len(b)) - information @ inverse)
        step = inverse @ score
        if (np.abs(A[rows] @ step) / np.maximum(np.abs(A[rows] @ b), 1)).max() < 1e-9:
            errors = np.sqrt((to_given @ inverse @ to_given.T).diagonal())
            return Truth(kept, False, (to_given @ (b + step)).astype(float), errors.astype(float), float(deviance))
        while not (trial := evaluate(b + step))[0] <= deviance * (1 + LONG(1e-13)) and step.any():
            step /= 4
        b, (deviance, score, information) = b + step, trial
    raise Undecidable
