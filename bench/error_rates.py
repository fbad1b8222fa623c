"""How often each test rejects a true null, and each interval misses the truth, at a nominal 5%.

python bench/error_rates.py [repeats] prints the table of docs/validity.md.
"""

import sys
import warnings
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import expit

import fastlogit as fl


@dataclass(frozen=True)
class Setting:
    """No column has any effect. Each unit may have an effect of its own, which is normal, and shifts its x as well."""

    options: dict = field(default_factory=dict)
    units: int = 50
    rows_each: int = 10
    unit_sd: float = 0.0
    period_sd: float = 0.0
    intercept: float = 0.0
    trials: int = 1
    first_term: str = ""
    last_term: str = ""

    def formula(self, terms):
        response = "y" if self.trials == 1 else f"cbind(y, {self.trials} - y)"
        return f"{response} ~ {self.first_term} {terms} {self.last_term}"

    def draw(self, rng):
        rows = self.units * self.rows_each
        unit, period = np.divmod(np.arange(rows), self.rows_each)
        effects = self.unit_sd * rng.normal(size=self.units)[unit] + self.period_sd * rng.normal(size=rows)[period]
        x = rng.normal(size=rows) + rng.normal(size=self.units)[unit] + self.period_sd * rng.normal(size=rows)[period]
        frame = pd.DataFrame({"unit": unit, "period": period, "x": x, "g": rng.choice(list("abc"), rows)})
        frame = frame.assign(
            y=rng.binomial(self.trials, expit(self.intercept + effects)), w=rng.lognormal(0, 0.6, rows)
        )
        if "fweights" in self.options:  # independent rows, of which the equal ones are counted
            return frame.assign(x=x.round()).groupby(["x", "g", "y"]).size().rename("w").reset_index()
        return frame


OVERDISPERSED = {"units": 200, "rows_each": 1, "unit_sd": 1.0, "trials": 30}
PANEL = {"units": 100, "rows_each": 8, "unit_sd": 1.0, "last_term": "| unit"}
SETTINGS = {
    "500 rows": Setting(),
    "24 events in 500": Setting(intercept=-3),
    "Firth, 40 rows": Setting({"firth": True}, units=4),
    "fweights": Setting({"fweights": "w"}),
    "counts": Setting(units=100, rows_each=1, trials=30),
    "pweights": Setting({"pweights": "w"}),
    "robust": Setting({"cov_type": "robust"}),
    "overdispersed, HC0": Setting({"cov_type": "HC0"}, **OVERDISPERSED),
    "overdispersed, HC1": Setting({"cov_type": "HC1"}, **OVERDISPERSED),
    "overdispersed, HC2": Setting({"cov_type": "HC2"}, **OVERDISPERSED),
    "overdispersed, HC3": Setting({"cov_type": "HC3"}, **OVERDISPERSED),
    "100 clusters": Setting({"cluster": "unit"}, units=100, unit_sd=1.0),
    "10 clusters": Setting({"cluster": "unit"}, units=10, rows_each=50, unit_sd=1.0),
    "50 x 50 clusters": Setting({"cluster": ["unit", "period"]}, rows_each=50, unit_sd=0.7, period_sd=0.7),
    "ridge": Setting({"l2": 10.0}),
    "cube, 50 rows a cell": Setting({"cube": True}, units=10, rows_each=50, first_term="F(unit) +"),
    "absorbed, 8 rows each": Setting(**PANEL),
    "the same, corrected": Setting({"bias_correction": True}, **PANEL),
    "the same, clustered": Setting({"cluster": "unit"}, **PANEL),
    "strata, 4 rows each": Setting(units=150, rows_each=4, unit_sd=1.0, last_term="+ strata(unit)"),
}


def below_level(p_value):
    return np.nan if np.isnan(p_value) else p_value < 0.05


def misses(row, truth):
    return np.nan if np.isnan(row["lower"]) else not row["lower"] <= truth <= row["upper"]


def questions(setting, frame, new):
    """For each statistic, a function that says whether it is wrong on this draw."""
    model = fl.logit(setting.formula("x + g"), frame, **setting.options)
    truth, levels = expit(setting.intercept), {"g": ["a", "b"]}

    def whole_model():
        return below_level(model.statistics().set_index("stat_name").loc["p_chisq", "stat_val"])

    def compared():
        return fl.compare(fl.logit(setting.formula("x"), frame, **setting.options), model)["p_value"].iloc[1]

    def scan():
        return fl.logit_each(setting.formula("g"), frame, add=["x"], **setting.options).iloc[0]

    def area():
        return dict(zip(("lower", "upper"), model.auroc_interval(new), strict=True))

    asked = {
        "z": lambda: below_level(model.p_values["x"]),
        "term": lambda: below_level(model.wald_tests().loc["g", "p_value"]),
        "contrast": lambda: misses(model.contrast({"g=a": 1, "g=b": -1}).iloc[0], 0),
        "F": lambda: below_level(model.f_p_value),
        "model": whole_model,
        "LR": lambda: below_level(model.lr_tests(frame).loc["x", "p_value"]),
        "compare": lambda: below_level(compared()),
        "profile": lambda: misses(model.profile(frame, labels="x").iloc[0], 0),
        "scan LR": lambda: below_level(scan()["lr_p_value"]),
        "margin": lambda: misses(model.margins(frame, at={"g": "a"}).iloc[0], truth),
        "ratio": lambda: misses(model.margins(frame, at=levels, compare="ratio").iloc[0], 1),
        "effect": lambda: misses(model.marginal_effects(frame).loc["x"], 0),
        "predict": lambda: misses(model.predict_frame(new[:1], interval=0.95).iloc[0], truth),
        "H-L": lambda: below_level(model.calibration(frame, unseen="nan").p_value),
        "AUROC": lambda: misses(area(), 0.5),
    }
    if setting.last_term:  # the units' own effects do predict their rows, so the area is not a half
        del asked["AUROC"]
    return asked


def rates(setting, repeats, rng):
    """A cell of the table for each statistic."""
    wrong, warned = defaultdict(list), defaultdict(list)
    for _ in range(repeats):
        with warnings.catch_warnings(record=True, action="always") as caught:
            asked = questions(setting, setting.draw(rng), setting.draw(rng))
            of_the_fit = len(caught)
            for name, is_wrong in asked.items():
                del caught[of_the_fit:]
                try:
                    wrong[name].append(is_wrong())
                except fl.FormulaError:
                    wrong[name].append(np.nan)
                warned[name].append(bool(caught))
    cells = {}
    for name, outcomes in wrong.items():
        given = np.array(outcomes, dtype=float)[~np.isnan(outcomes)]
        mark = "w" if np.mean(warned[name]) > 0.95 else ""
        cells[name] = f"{100 * given.mean():.0f}{mark}" if len(given) > repeats / 2 else ""
    return cells


if __name__ == "__main__":
    count, columns = int(sys.argv[1]) if sys.argv[1:] else 1000, []
    for seed, (label, each) in enumerate(SETTINGS.items()):
        found = rates(each, count, np.random.default_rng(seed))
        if not columns:
            columns = list(found)
            print(f"| setting | {' | '.join(columns)} |\n|---|{'--:|' * len(columns)}")
        print(f"| {label} | {' | '.join(found.get(name, '') for name in columns)} |", flush=True)
