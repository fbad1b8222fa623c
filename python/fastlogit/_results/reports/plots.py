"""Plots of coefficients, odds ratios, margins, the ROC curve and calibration."""

import re
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..._errors import FormulaError, counted, import_extra
from ..._input.columns.column import Mask
from ..._model.statistics import normal_quantile

Axes: TypeAlias = Any  # Matplotlib's, which need not be installed

INK = "#1f5a96"  # the colour of the data
GUIDE = {"color": "0.6", "linewidth": 0.8, "linestyle": "--", "zorder": 1}  # the style of reference lines
_ABOVE = {"loc": "lower left", "bbox_to_anchor": (0, 1), "frameon": False}  # where a key hides no point
_MOST_POINTS = 4000
_MOST_LOG = 50  # log odds ratios are clipped to this size for drawing
_RARE = 0.05  # an outcome below this share would crowd its groups into the corner of linear axes


def _axes(ax: Axes, size: tuple[float, float]) -> Axes:
    if ax is None:
        ax = import_extra("matplotlib.pyplot", "plot").subplots(figsize=size, layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain_text(label: object) -> str:
    return str(label).replace("$", r"\$")  # Matplotlib reads a pair of dollars as mathematics


def _log_ticks(axis: Any, low: float, high: float) -> None:
    """Labels a logarithmic axis with plain numbers, about five of them however narrow the range."""
    ticker = import_extra("matplotlib.ticker", "plot")
    steps = (1,) if high > 300 * low else (1, 2, 5)
    axis.set_major_locator(
        ticker.LogLocator(subs=steps) if high > 5 * low else ticker.MaxNLocator(5, steps=[1, 2, 5, 10])
    )
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def _forest(table: pd.DataFrame, neutral: float, ax: Axes, margin: float = 0) -> Axes:
    """Draws a forest plot. A separated coefficient is an arrow at the edge."""
    if table.empty:
        raise FormulaError("The model has no estimated coefficient to plot.")
    longest = min(max(map(len, table.index)), 60)
    ax = _axes(ax, (4.6 + margin + 0.075 * longest, 1.1 + min(0.27 * len(table), 60)))
    places = np.arange(len(table))
    finite = np.isfinite(table["estimate"].to_numpy())
    ax.axvline(neutral, **GUIDE)
    ax.hlines(places[finite], table["lower"][finite], table["upper"][finite], color=INK, linewidth=1.6)
    ax.plot(table["estimate"][finite], places[finite], "o", color=INK, markersize=5)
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
    ax.set_yticks(places, [*map(plain_text, table.index)])
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="y", color="0.93")
    ax.set(ylim=(len(table) - 0.4, -0.6), axisbelow=True)
    return ax


def coefficients(table: pd.DataFrame, level: float, ax: Axes) -> Axes:
    ax = _forest(table, 0, ax)
    ax.set_xlabel(f"Coefficient (log-odds), with {100 * level:g}% interval")
    return ax


def _ratio_text(ratio: float, lower: float, upper: float) -> str:
    """Writes an odds ratio and its interval to three significant digits."""
    if not np.isfinite(ratio):
        return ""
    text = f"{ratio:#.3g}"
    if np.isfinite(lower):
        text += f" ({lower:#.3g} to {upper:#.3g})"
    return re.sub(r"\.\B", "", text)  # "123." loses its point


def odds_ratios(table: pd.DataFrame, is_reference: Mask, level: float, ax: Axes) -> Axes:
    """Draws a forest plot of odds ratios from `table`, which is in log-odds, with 0 for the reference levels."""
    ratios = np.exp(table[["estimate", "lower", "upper"]].clip(-_MOST_LOG, _MOST_LOG))
    ratios["estimate"] = ratios["estimate"].where(np.isfinite(table["estimate"]), table["estimate"])
    ax = _forest(ratios, 1, ax, margin=1.6)
    ax.plot(np.ones(is_reference.sum()), np.flatnonzero(is_reference), "o", color=INK, markersize=5, mfc="white")
    ax.set(xscale="log", xlabel=f"Odds ratio, with {100 * level:g}% interval")
    _log_ticks(ax.xaxis, *ax.get_xlim())
    for place, (ratio, lower, upper) in enumerate(ratios.to_numpy()):
        shown = "reference" if is_reference[place] else _ratio_text(ratio, lower, upper)
        ax.text(1.03, place, shown, transform=ax.get_yaxis_transform(), va="center", color="0.25", fontsize="small")
    return ax


def margins(table: pd.DataFrame, level: float, ax: Axes) -> Axes:
    """Plots margins against the table's first column, with a series for each combination of its other labels."""
    along, *others = table.columns[: table.columns.get_loc("estimate")]
    ax = _axes(ax, (6, 4))
    values = list(dict.fromkeys(table[along]))
    is_curve = len(values) > 3 and table[along].dtype.kind in "fiuM"
    series = list(table.groupby(others, sort=False)) if others else [((), table)]
    for k, (labels, rows) in enumerate(series):
        label = ", ".join(plain_text(f"{name} = {value}") for name, value in zip(others, labels, strict=True))
        colour = None if others or ax.lines else INK
        if is_curve:
            rows = rows.sort_values(along)
            x = rows[along]
        else:
            dodge = (k - (len(series) - 1) / 2) * 0.3 / len(series)
            x = np.array([values.index(value) for value in rows[along]]) + dodge
        (line,) = ax.plot(x, rows["estimate"], "-" if is_curve else "o", color=colour, label=label)
        band = rows["lower"].clip(lower=0), rows["upper"].clip(upper=1)
        if is_curve:
            ax.fill_between(x, *band, color=line.get_color(), alpha=0.18, linewidth=0)
        else:
            ax.vlines(x, *band, color=line.get_color(), linewidth=1.6)
    if not is_curve:
        ax.set_xticks(range(len(values)), [*map(plain_text, values)])
        ax.set_xlim(-0.5, len(values) - 0.5)
    ax.set(xlabel=plain_text(along), ylabel=f"Mean probability, with {100 * level:g}% interval")
    if others:
        ax.legend(ncols=min(len(series), 3), **_ABOVE)
    return ax


def roc(table: pd.DataFrame, ax: Axes) -> Axes:
    ax = _axes(ax, (4.6, 4.6))
    x, y = (np.append(0, table[name]) for name in ("false_positive_rate", "true_positive_rate"))
    # Points evenly spaced along the curve, and their neighbours, so that long steps keep their corners.
    ends = np.searchsorted(x + y, np.linspace(0, 2, _MOST_POINTS)).clip(1, len(x) - 1)
    drawn = np.arange(len(x)) if len(x) <= _MOST_POINTS else np.union1d(ends, ends - 1)
    ax.plot(
        x[drawn], y[drawn], color=None if ax.lines else INK, linewidth=1.8, label=f"Area {table['area'].iloc[-1]:.3f}"
    )
    ax.plot([0, 1], [0, 1], **GUIDE)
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
    predicted = predicted / n
    observed = observed / n
    z = normal_quantile(0.95)
    middle = (observed + z * z / (2 * n)) / (1 + z * z / n)
    margin = z * np.sqrt(observed * (1 - observed) / n + z * z / (4 * n * n)) / (1 + z * z / n)
    top = min(1.0, 1.08 * max(predicted.max(), (middle + margin if independent else observed).max()))
    label = counted(len(n), "group")
    if independent:
        label += ", 95% intervals"
    (points,) = ax.plot(
        predicted,
        observed,
        "o",
        color=None if ax.lines else INK,
        markersize=5,
        label=label,
    )
    if independent:
        ax.vlines(predicted, middle - margin, middle + margin, color=points.get_color(), linewidth=1.2)
    limits = (-0.02 * top, 1.02 * top)
    if observed @ n < _RARE * n.sum() and predicted.max() > 8 * predicted.min() > 0:
        limits = (np.append(predicted, observed[observed > 0]).min() / 3, 1.5 * top)
        ax.set(xscale="log", yscale="log")
        points.set_ydata(np.where(observed > 0, observed, np.nan))
        none = observed == 0
        if none.any():
            ax.plot(
                predicted[none],
                [limits[0]] * none.sum(),
                "v",
                color=points.get_color(),
                mfc="white",
                clip_on=False,
                label="no events",
            )
        for axis in (ax.xaxis, ax.yaxis):
            _log_ticks(axis, *limits)
    ax.plot([max(limits[0], 0), 1], [max(limits[0], 0), 1], **GUIDE)
    ax.set(xlim=limits, ylim=limits, aspect="equal", xlabel="Predicted probability", ylabel="Observed proportion")
    ax.legend(ncols=2, **_ABOVE)
    return ax
