"""Short programs that use what release 0.2.0 added. That release ran this file, to record what they give and to save
the models in SAVED. Its record is never made again.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import fastlogit as fl

FIXTURES = Path(__file__).parent / "fixtures"
FILES = Path(__file__).parent / "reference" / "files"
ROWS = pd.read_csv(FIXTURES / "rows.csv").assign(old=lambda d: d["id"] > 20)
X, Y = ROWS[["x", "z"]].to_numpy(), ROWS["y"].to_numpy()

# The name of a saved model, and its formula, file and options. Each rests on how a reader types a column.
SAVED = {
    "labels": ("low ~ lwt + race + I(race == 'white'):smoke", "births.dta", {}),
    "codes": ("low ~ as.numeric(race) + race:smoke", "births.dta", {}),
    "selected-by-code": ("low ~ lwt + race", "births.sav", {"row_selection": "as.numeric(race) < 9"}),
    "ranks": ("low ~ lwt + N(race) + I(race >= 'black'):smoke", "births.sav", {}),
    "workbook": ("low ~ age + lwt + race", "births.xlsx", {}),
}


def tables():
    model, smaller = fl.logit("y ~ x + g + z", ROWS), fl.logit("y ~ x", ROWS)
    absorbed = fl.logit("y ~ x + old:z | g + h", ROWS, cluster="id")
    path = fl.logit_path("y ~ x + z + g", ROWS, penalties=[0.05, 0.01], folds=ROWS["id"] % 3)
    scan, calibration = fl.fit_each(X[:, :1], Y, add=X[:, 1:]), model.calibration(ROWS, groups=4)
    found = {
        "ordered and natural splines": fl.logit("y ~ ordered(w) + ns(x, 2) + interaction(g, h)", ROWS).tidy(),
        "relevel": fl.logit("y ~ relevel(g, ref='b') + cut(x, 2, labels=FALSE)", ROWS).tidy(),
        "absorbed": absorbed.tidy(),
        "absorbed effects": pd.concat(absorbed.fixed_effects),
        "strata": fl.logit("y ~ x + g + strata(id)", ROWS).tidy(),
        "corrected": fl.logit("y ~ x | id", ROWS, bias_correction=True).tidy(),
        "lasso": fl.logit("y ~ x + z + g", ROWS, l1=2.0).coefficients,
        "HC3": fl.logit("y ~ x + g", ROWS, cov_type="HC3").tidy(),
        "profile": model.profile(ROWS),
        "profile of arrays": fl.fit(X, Y).profile(X, Y),
        "lr_tests": model.lr_tests(ROWS),
        "compare": fl.compare(smaller, model),
        "contrast": model.contrast({"g=a": 1, "g=b": -1}),
        "wald_test": pd.Series(model.wald_test([{"g=a": 1}, {"g=b": 1}])),
        "vif": model.vif(),
        "margins": model.margins(ROWS, at={"g": ["a", "b"]}, by="h"),
        "difference of margins": model.margins(ROWS, at={"g": ["a", "b"]}, compare="difference"),
        "diagnostics": model.predict_frame(ROWS, diagnostics=True).head(3),
        "calibration": calibration.table,
        "added terms": fl.logit_each("y ~ x", ROWS, add=["z", "g"]),
        "responses": fl.logit_each("~ x", ROWS, responses=["y", "old"]),
        "groups": fl.logit_each("y ~ x", ROWS, by="h"),
        "scan": pd.DataFrame({"b": scan.coefficients, "p": scan.lr_p_values, "status": scan.status}, scan.keys),
        "path": path.coefficients,
        "cross-validation": pd.Series(np.asarray(path.cv_deviance)),
    }
    for file in sorted(FILES.iterdir()):
        found[file.name] = fl.logit("low ~ age + race + group:smoke", file).coefficients
    return found


def as_plain(table):
    """The labels of the rows as text, and a list of values for each column."""
    frame = table.to_frame("values") if isinstance(table, pd.Series) else table
    columns = {str(name): frame[name].astype(object).where(frame[name].notna(), None).tolist() for name in frame}
    return {"labels": [str(label) for label in frame.index], "columns": columns}


def outputs():
    with warnings.catch_warnings(action="ignore"):
        return {name: as_plain(table) for name, table in tables().items()}


def predictions(model, name):
    with warnings.catch_warnings(action="ignore"):
        return as_plain(model.predict(FILES / SAVED[name][1])[:12])


if __name__ == "__main__":
    assert fl.__version__ == "0.2.0" and not (FIXTURES / "programs-0.2.0.json").exists()
    record = {"outputs": outputs(), "predictions": {}}
    for name, (formula, file, options) in SAVED.items():
        fitted = fl.logit(formula, FILES / file, **options)
        fitted.save(FIXTURES / f"v2-{name}.json")
        record["predictions"][name] = predictions(fitted, name)
    (FIXTURES / "programs-0.2.0.json").write_text(json.dumps(record) + "\n")
