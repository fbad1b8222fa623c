"""Draws the README's chart from the figures of one run: python bench/chart.py figures.json docs/speed.svg"""

import json
import sys
from pathlib import Path

from matplotlib import pyplot

WORKLOADS = {
    "small": "1,000 \u00d7 10",
    "tall": "4,000,000 \u00d7 10",
    "dense": "1,000,000 \u00d7 50",
    "wide": "100,000 \u00d7 500",
    "square": "20,000 \u00d7 1,000",
    "flights": "flights, 5 factors",
    "panel, two": "panel, 2 absorbed factors",
    "schools": "random intercepts, 2,000 schools",
    "scan": "scan of 2,000 variants",
    "rare scan": "scan of 200 rare variants",
    "lasso path": "lasso path, 200,000 \u00d7 100",
    "lasso, 500 x 20,000": "lasso path, 500 \u00d7 20,000",
}


def main(figures, target):
    run = json.loads(Path(figures).read_text())
    peers = [row for row in run["rows"] if row["section"] == "peers" and row["ratio"] and not row["note"]]
    fastest = [
        min((row for row in peers if row["workload"] == name), key=lambda row: row["ratio"]) for name in WORKLOADS
    ]
    pyplot.rcParams.update({"svg.fonttype": "none", "font.family": "sans-serif"})
    figure, ax = pyplot.subplots(figsize=(7, 4.2), layout="constrained")
    bars = ax.barh(list(WORKLOADS.values()), [row["ratio"] for row in fastest], color="#1f5a96", height=0.65)
    ax.bar_label(bars, [f"{row['ratio']:.1f}\u00d7 {row['name'].split()[0]}" for row in fastest], padding=4)
    ax.invert_yaxis()
    ax.margins(x=0.35)
    ax.tick_params(axis="y", length=0)
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_xlabel(f"Times faster than the fastest peer, on {run['machine']['cores']} cores")
    figure.savefig(target, metadata={"Date": None})


if __name__ == "__main__":
    main(*sys.argv[1:])
