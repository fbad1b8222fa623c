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


def _kept_columns(A, weights):
    """Those whose own part is over 1e-7 of their centred norm. A weight counts as that many rows."""
    centred = (A - np.append(0, weights @ A[:, 1:] / weights.sum())) * np.sqrt(weights)[:, None]
    kept = [0]
    for j in range(1, A.shape[1]):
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


def truth(X, y, weights=None, offset=None):
    centre = np.append(0, np.median(X, axis=0)).astype(LONG)
    centred = np.column_stack([np.ones(len(y)), X]).astype(LONG) - centre
    weights = np.ones(len(y), dtype=LONG) if weights is None else weights.astype(LONG)
    kept = _kept_columns(centred, weights)
    A, y = centred[:, kept], y.astype(LONG)
    if _is_separated(A, y):
        return Truth(kept, True)
    with np.errstate(all="ignore"):
        b, root, deviance = _newton(A, y, weights, 0 if offset is None else offset)
    b[0] -= centre[kept] @ b
    root[0] -= centre[kept] @ root
    return Truth(kept, False, b.astype(float), np.sqrt((root**2).sum(axis=1)).astype(float), float(deviance))
