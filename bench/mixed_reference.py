"""Random intercepts by the plainest means, with NumPy and SciPy and dense matrices, to check the core against."""

import numpy as np
import pandas as pd
from scipy import linalg, optimize, sparse
from scipy.special import expit, logsumexp


def indicators(labels):
    codes, levels = pd.factorize(np.asarray(labels), sort=True)
    return sparse.csr_matrix((np.ones(len(codes)), (np.arange(len(codes)), codes)), (len(codes), len(levels)))


def exact_deviance(X, successes, trials, Z, offset=0.0, nodes=801):
    """A function of the coefficients and the standard deviation: the sum over one fixed, fine grid for all levels."""
    grid = np.linspace(-9, 9, nodes)
    log_weights = -(grid**2) / 2 - logsumexp(-(grid**2) / 2)

    def deviance(parameters):
        eta = (X @ parameters[:-1] + offset)[:, None] + parameters[-1] * grid
        by_row = successes[:, None] * eta - trials[:, None] * np.logaddexp(0, eta)
        return -2 * logsumexp(Z.T @ by_row + log_weights, axis=1).sum()

    return deviance


def posterior(eta, successes, trials, A):
    """The mode of the spherical effects, the deviance there with their squares, and the Cholesky factor of H."""

    def objective(u):
        link = eta + A @ u
        return -2 * (successes @ link - trials @ np.logaddexp(0, link)) + u @ u

    u = np.zeros(A.shape[1])
    for _ in range(500):
        mu = expit(eta + A @ u)
        factor = linalg.cho_factor((A.T @ A.multiply((trials * mu * (1 - mu))[:, None])).toarray() + np.eye(len(u)))
        step = linalg.cho_solve(factor, A.T @ (successes - trials * mu) - u)
        if np.abs(step).max() < 1e-12:
            return u, objective(u), factor
        while objective(u + step) > objective(u) + 1e-9:
            step /= 2
        u = u + step
    raise AssertionError("the reference found no mode")


def scaled(Zs, sds):
    return sparse.hstack([Z * sd for Z, sd in zip(Zs, sds, strict=True)], "csr")


def laplace_deviance(X, successes, trials, Zs, offset=0.0):
    def deviance(parameters):
        eta = X @ parameters[: X.shape[1]] + offset
        _, value, factor = posterior(eta, successes, trials, scaled(Zs, parameters[X.shape[1] :]))
        return value + 2 * np.log(factor[0].diagonal()).sum()

    return deviance


def modes_and_errors(eta, successes, trials, Zs, sds):
    u, _, factor = posterior(eta, successes, trials, scaled(Zs, sds))
    by_level = np.repeat(sds, [Z.shape[1] for Z in Zs])
    return by_level * u, by_level * np.sqrt(linalg.cho_solve(factor, np.eye(len(u))).diagonal())


def gradient(function, at, units):
    """By central differences of fourth order, for each parameter in its own units."""
    steps = 0.02 * np.diag(units)
    near, far = (np.array([function(at + k * each) - function(at - k * each) for each in steps]) for k in (1, 2))
    return (8 * near - far) / (12 * 0.02 * units)


def hessian(function, at, units):
    def with_step(size):
        steps, found = size * np.diag(units), np.empty((len(at), len(at)))
        for i, one in enumerate(steps):
            for j, other in enumerate(steps[: i + 1]):
                ends = function(at + one + other) + function(at - one - other)
                found[i, j] = found[j, i] = ends - function(at + one - other) - function(at - one + other)
        return found / (4 * size**2 * np.outer(units, units))

    return (4 * with_step(0.02) - with_step(0.04)) / 3


def least(function, starts):
    """The lowest value that a general optimiser finds from any of these starts."""
    return min(optimize.minimize(function, start, method="L-BFGS-B").fun for start in starts)
