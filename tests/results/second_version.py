"""The models of the fixtures v2-*.json. Release 0.2.0 ran this file to save them, and they are never made again."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import fastlogit as fl

FIXTURES = Path(__file__).parents[1] / "fixtures"
ROWS = pd.read_csv(FIXTURES / "rows.csv").assign(old=lambda d: d["id"] > 20)
MODELS = {
    "terms": ("y ~ ns(x, 3) * old + ordered(w) + g/z", {"cov_type": "HC3", "transforms": {"z": "scale(z)"}}),
    "absorbed": ("y ~ x + z | id + g:h", {"cluster": ["id", "w"]}),
    "corrected": ("y ~ x | id", {"bias_correction": True}),
    "strata": ("y ~ x + g + strata(id)", {}),
    "cube": ("y ~ g + x", {"cube": True, "cluster": "id"}),
    "lasso": ("y ~ x + z + g + id", {"l1": 3.0, "l2": 1.0}),
    "path": ("y ~ x + z + g", {"penalties": [0.01]}),
}


def numbers_of(model):
    found = [model.coefficients, model.std_errors, model.predict(ROWS, unseen="nan")[:20], model.aic, model.rank]
    if model.options["cov_type"] != "none" and not model.options["l1"]:
        found.append(model.wald_tests()["chisq"])
    return np.hstack(found)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fl.DataWarning)
    assert not (FIXTURES / "v2-numbers.json").exists()
    answers = {}
    for name, (formula, options) in MODELS.items():
        model = (
            fl.logit_path(formula, ROWS, **options).at(0.01) if name == "path" else fl.logit(formula, ROWS, **options)
        )
        model.save(FIXTURES / f"v2-{name}.json")
        answers[name] = numbers_of(model).tolist()
    (FIXTURES / "v2-numbers.json").write_text(json.dumps(answers) + "\n")
