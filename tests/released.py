"""Describes the public interface. Run under a release, it writes the record that later ones are held to:

python tests/released.py > tests/fixtures/interface-VERSION.json
"""

import inspect
import json
from pathlib import Path

import pandas as pd

import fastlogit as fl

MODELS = [
    ("y ~ x + g * h + old + day", {}),
    ("y ~ g/x + old * z + x:z", {"drop_first": True}),
    ("y ~ 0 + g + poly(x, 2) + bs(z, df=4) + scale(id) + N(h)", {}),
    ("y ~ F(w) + F(id, 0, 2, exclude=False) + cut(x, [-9, 0, 9]) + cut(z, 2) + C(old) + I(x > 1)", {}),
    ("y ~ C(g, reference='b') + factor(w):x + `a b` + log(w + 1) + offset(z)", {}),
    ("cbind(y, w) ~ g:h + x", {"cube": True}),
]


def parameters(function):
    listed = inspect.signature(function).parameters.values()
    return [
        [each.name, each.kind.name, "required" if each.default is each.empty else repr(each.default)] for each in listed
    ]


def names():
    """The parameters of each function, method and constructor; None for anything else."""
    found = {}
    for module in (fl, fl.core, fl.datasets, fl.sklearn, fl.sql):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            is_made_by_users = name in ("Csv", "Query", "StepControl", "GradientDescent", "LogisticRegression")
            found[path] = parameters(thing) if inspect.isfunction(thing) or is_made_by_users else None
            own = [each for each in getattr(thing, "__mro__", ()) if each.__module__.startswith("fastlogit")]
            for member, value in (item for kind in own for item in vars(kind).items()):
                if not member.startswith(("_", "set_")):
                    found.setdefault(f"{path}.{member}", parameters(value) if inspect.isfunction(value) else None)
    return found


def labels():
    rows = pd.read_csv(Path(__file__).parent / "fixtures" / "rows.csv")
    rows = rows.assign(old=rows["id"] > 20, day=pd.to_datetime(rows["id"] % 7, unit="D"), **{"a b": rows["id"] % 5})
    found = {}
    for formula, options in MODELS:
        for style in ("Revo", "R"):
            model = fl.logit(formula, rows, coef_label_style=style, firth=True, **options)
            found[f"{formula} ({style})"] = model.coefficients.round(5).astype(object).fillna("dropped").to_dict()
    tables = {
        "tidy": model.tidy(),
        "odds_ratios": model.odds_ratios(),
        "wald_tests": model.wald_tests(),
        "count_df": model.count_df,
        "predict_frame": model.predict_frame(rows, True, 0.95, True),
        "roc": model.roc(rows),
        "marginal_effects": model.marginal_effects(rows),
        "anova": fl.logit("y ~ x", rows, variable_selection={}).anova,
    }
    columns = {name: list(table) for name, table in tables.items()}
    columns |= {"statistics": list(model.statistics(rows)["stat_name"].unique()), "options": list(model.options)}
    return found, columns


def interface():
    coefficients, columns = labels()
    return {"names": names(), "coefficients": coefficients, "columns": columns}


if __name__ == "__main__":
    print(json.dumps(interface(), indent=0))
