"""Plots a path's coefficients and its cross-validated deviance against the penalty."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..._errors import FormulaError, import_extra
from ..._input.columns.column import Floats
from .plots import GUIDE, INK, Axes, plain_text

# The most coefficients that are named in the legend, and that are drawn.
_MOST_NAMED = 10
_MOST_DRAWN = 300


def plot_path(
    penalties: Floats,
    coefficients: Floats,
    labels: Sequence[str],
    deviance: Floats | None,
    errors: Floats | None,
    marks: Mapping[str, float | None],
    ax: Axes,
) -> Axes:
    count = 1 if deviance is None else 2
    if ax is None:
        layout = {
            "figsize": (7.5, 2.2 + 1.9 * count),
            "sharex": True,
            "layout": "constrained",
            "height_ratios": [2, 1][:count],
        }
        ax = import_extra("matplotlib.pyplot", "plot").subplots(count, **layout)[1]
        for each in np.ravel(ax):
            each.spines[["top", "right"]].set_visible(False)
    axes = np.ravel(ax)
    if len(axes) != count:
        raise FormulaError(f"This path {'has' if count > 1 else 'has no'} folds, so ax must be {count} axes.")
    drawn = penalties > 0
    values = np.nan_to_num(coefficients)
    # Those that enter first matter most, whatever their units.
    order = np.lexsort((-np.abs(values[-1]), (values == 0).sum(axis=0)))[:_MOST_DRAWN]
    for rank, j in enumerate(j for j in order if values[:, j].any()):
        style = (
            {"label": plain_text(labels[j])} if rank < _MOST_NAMED else {"color": "0.8", "linewidth": 0.8, "zorder": 1}
        )
        axes[0].plot(penalties[drawn], values[drawn, j], **style)
    axes[0].axhline(0, color="0.3", linewidth=0.6)
    axes[0].set(xscale="log", ylabel="Coefficient")
    if values.any():
        axes[0].legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    if deviance is not None and errors is not None:
        axes[1].plot(penalties[drawn], deviance[drawn], color=INK)
        axes[1].fill_between(
            penalties[drawn], (deviance - errors)[drawn], (deviance + errors)[drawn], color=INK, alpha=0.18, linewidth=0
        )
        axes[1].set(xscale="log", ylabel="Cross-validated\ndeviance")
    for (name, penalty), side in zip(marks.items(), ("left", "right"), strict=True):
        if penalty:
            for each in axes:
                each.axvline(penalty, **GUIDE)
            axes[-1].text(
                penalty,
                0.97,
                f" {name} ",
                transform=axes[-1].get_xaxis_transform(),
                ha=side,
                va="top",
                fontsize="small",
            )
    axes[-1].set_xlabel("Penalty")
    for each in axes:
        each.xaxis.set_inverted(True)
    return ax
