"""The warnings that a fit can end with."""

from collections.abc import Callable

import numpy as np

from .._errors import ConvergenceWarning, DataWarning, SeparationWarning, counted, listing, warn
from .._input.columns.column import Array
from .._model.estimate import Estimate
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


def warn_of_trouble(
    estimate: Estimate,
    positions: Array | None,
    label: Callable[[int], str],
    clusters: int,
    limit: str = "max_iterations",
    *,
    has_groups: bool = False,
) -> None:
    """`positions` are the reported coefficients' places, `label` names one, and `limit` names the option.

    A model that `has_groups` has absorbed factors or strata.
    """
    if estimate.has_singular_covariance:
        for caveat in covariance_caveats(estimate, clusters):
            warn(caveat, DataWarning)
    if estimate.status != "converged":
        reason = _FAILURES[estimate.status].format(iterations=counted(estimate.iterations, "iteration"), limit=limit)
        warn(f"The fit {reason}; these are not the maximum-likelihood estimates.", ConvergenceWarning)
    if not estimate.separated_rows:
        return
    flagged = np.flatnonzero(estimate.separated if positions is None else estimate.separated[positions])
    cells, others = flagged[flagged < estimate.cells], flagged[flagged >= estimate.cells]
    named = [listing([label(k) for k in others], 20)] if len(others) else []
    if len(cells):
        named.append(
            f"{counted(len(cells), 'cell')} ({'; '.join(label(k) for k in cells[:3])}{'; ...' * (len(cells) > 3)})"
        )
    remedy = f"use {'l2' if has_groups else 'firth=True'}, or " * bool(named)
    culprits = " or for ".join(named) or "some absorbed effects"
    rest = " The other coefficients are at their limits, which the remaining rows decide."
    warn(
        "Separation: "
        f"the outcome of {counted(int(estimate.separated_rows), 'row')} is predicted perfectly, so there is no "
        f"finite estimate for {culprits}.{rest * (estimate.separated_rows < estimate.rows)} "
        f"For finite estimates {remedy}merge or leave out what separates.",
        SeparationWarning,
    )
