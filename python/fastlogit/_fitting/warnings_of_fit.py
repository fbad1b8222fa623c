"""The warnings that a fit can end with."""

import numpy as np

from .._errors import ConvergenceWarning, DataWarning, SeparationWarning, counted, listing, warn
from .._model.model import Model
from .._model.sandwich import covariance_caveats

_FAILURES = {
    "iteration_limit": "did not converge in {iterations}. Raise {limit}",
    "stalled": "stopped after {iterations}, because no step lowered the deviance. Look for extreme values or weights",
    "diverged": "diverged: the deviance rose. Make step_size smaller, or leave it out to have the steps chosen",
    "stopped_short": "did not converge: its steps fell below the threshold far from the optimum. "
    "Lower the threshold, or leave step_size out to have the steps chosen",
    "unsolved": "could not solve its equations to full accuracy, because they are nearly singular. Look for extreme "
    "weights, absorb fewer factors, or raise l2",
}


def warn_of_trouble(model: Model, limit: str = "max_iterations") -> None:
    """`limit` is the caller's name for the option that limits the iterations."""
    estimate = model.estimate
    if estimate.has_singular_covariance:
        for caveat in covariance_caveats(estimate, model.n_clusters):
            warn(caveat, DataWarning)
    if estimate.status in _FAILURES:
        reason = _FAILURES[estimate.status].format(iterations=counted(estimate.iterations, "iteration"), limit=limit)
        warn(f"The fit {reason}; these are not the maximum-likelihood estimates.", ConvergenceWarning)
    if estimate.separated_rows:
        warn(_about_separation(model), SeparationWarning)
    model.likelihood.warn_of_trouble()


def _separated_coefficients(model: Model) -> str:
    """Their names, or "" if only absorbed effects are separated."""
    estimate, name_of = model.estimate, model.part.name_of
    flagged = np.flatnonzero(estimate.separated[model.positions])
    cells, others = flagged[flagged < estimate.cells], flagged[flagged >= estimate.cells]
    named = []
    if len(others):
        named.append(listing([name_of(k) for k in others], 20))
    if len(cells):
        examples = [name_of(k) for k in cells[:3]]
        if len(cells) > 3:
            examples.append("...")
        named.append(f"{counted(len(cells), 'cell')} ({'; '.join(examples)})")
    return " or for ".join(named)


def _about_separation(model: Model) -> str:
    estimate, named = model.estimate, _separated_coefficients(model)
    sentences = [
        f"Separation: the outcome of {counted(int(estimate.separated_rows), 'row')} is predicted perfectly, so there "
        f"is no finite estimate for {named or 'some absorbed effects'}."
    ]
    if estimate.separated_rows < estimate.rows:
        sentences.append("The other coefficients are at their limits, which the remaining rows decide.")
    if named:
        sentences.append(f"For finite estimates use {model.separation_remedy}, or merge or leave out what separates.")
    else:
        sentences.append("For finite estimates merge or leave out what separates.")
    return " ".join(sentences)
