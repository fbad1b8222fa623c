"""Coefficient, ROC and calibration plots."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._errors import FormulaError, counted, import_extra
from .._model.statistics import normal_quantile

Axes: TypeAlias = Any  # Matplotlib's, which need not be installed

_INK, _GUIDE = "#1f5a96", {"color": "0.6", "linewidth": 0.8, "linestyle": "--", "zorder": 1}
_MOST_POINTS = 4000


def _axes(ax: Axes, size: tuple[float, float]) -> Axes:
    if ax is None:
        ax = import_extra("matplotlib.pyplot", "plot").subplots(figsize=size, layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def coefficients(table: pd.DataFrame, level: float, ax: Axes) -> Axes:
    """`table` has the rows to draw. A separated coefficient is an arrow at the edge."""
    if table.empty:
        raise FormulaError("The model has no estimated coefficient to plot.")
    longest = min(max(map(len, table.index)), 60)
    ax = _axes(ax, (4.6 + 0.075 * longest, 1.1 + min(0.27 * len(table), 60)))
    places, finite = np.arange(len(table)), np.isfinite(table["estimate"].to_numpy())
    ax.axvline(0, **_GUIDE)
    ax.hlines(places[finite], table["lower"][finite], table["upper"][finite], color=_INK, linewidth=1.6)
    ax.plot(table["estimate"][finite], places[finite], "o", color=_INK, markersize=5)
    for place, value in zip(places[~finite], table["estimate"][~finite], strict=True):
        text, edge, side = ("separated \u2192", 0.99, "right") if value > 0 else ("\u2190 separated", 0.01, "left")
        ax.text(
            edge,
            place,
            text,
            transform=ax.get_yaxis_transform(),
            ha=side,
            va="center",
            color="0.35",
            style="italic",
            backgroundcolor="white",
        )
    ax.set_yticks(places, [label.replace("$", r"\$") for label in table.index])
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="y", color="0.93")
    ax.set(
        ylim=(len(table) - 0.4, -0.6), xlabel=f"Coefficient (log-odds), with {100 * level:g}% interval", axisbelow=True
    )
    return ax


def roc(table: pd.DataFrame, ax: Axes) -> Axes:
    ax = _axes(ax, (4.6, 4.6))
    x, y = (np.append(0, table[name]) for name in ("false_positive_rate", "true_positive_rate"))
    # Points evenly spaced along the curve, and their neighbours, so that long steps keep their corners.
    ends = np.searchsorted(x + y, np.linspace(0, 2, _MOST_POINTS)).clip(1, len(x) - 1)
    drawn = np.arange(len(x)) if len(x) <= _MOST_POINTS else np.union1d(ends, ends - 1)
    ax.plot(
        x[drawn], y[drawn], color=None if ax.lines else _INK, linewidth=1.8, label=f"Area {table['area'].iloc[-1]:.3f}"
    )
    ax.plot([0, 1], [0, 1], **_GUIDE)
    ax.set(
        xlim=(-0.01, 1.01),
        ylim=(-0.01, 1.01),
        aspect="equal",
        xlabel="False positive rate",
        ylabel="True positive rate",
    )
    ax.legend(loc="lower right", frameon=False)
    return ax


def calibration(table: pd.DataFrame, groups: int, ax: Axes, independent: bool) -> Axes:
    """Groups of equal weight from the ROC table. If the weights count independent rows, each has Wilson's interval."""
    ax = _axes(ax, (4.6, 4.6))
    weights = (table["successes"] + table["failures"]).to_numpy()
    group = ((np.cumsum(weights) - weights / 2) / weights.sum() * groups).astype(int)
    sums = np.array(
        [np.bincount(group, values) for values in (weights, weights * table["threshold"], table["successes"])]
    )
    n, predicted, observed = sums[:, sums[0] > 0]
    predicted, observed, z = predicted / n, observed / n, normal_quantile(0.95)
    middle = (observed + z * z / (2 * n)) / (1 + z * z / n)
    margin = z * np.sqrt(observed * (1 - observed) / n + z * z / (4 * n * n)) / (1 + z * z / n)
    top = min(1.0, 1.08 * max(predicted.max(), (middle + margin if independent else observed).max()))
    (points,) = ax.plot(
        predicted,
        observed,
        "o",
        color=None if ax.lines else _INK,
        markersize=5,
        label=counted(len(n), "group") + ", 95% intervals" * independent,
    )
    if independent:
        ax.vlines(predicted, middle - margin, middle + margin, color=points.get_color(), linewidth=1.2)
    ax.plot([0, 1], [0, 1], **_GUIDE)
    limits = (-0.02 * top, 1.02 * top)
    ax.set(xlim=limits, ylim=limits, aspect="equal", xlabel="Predicted probability", ylabel="Observed proportion")
    ax.legend(loc="lower right", frameon=False)
    return ax
