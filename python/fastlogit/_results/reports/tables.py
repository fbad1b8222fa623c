"""The long table of fit statistics, and the table of a cube's cells."""

import numpy as np
import pandas as pd

from ..._input.columns.column import Floats
from ..._model.model import Model
from ..._model.random.effects import RandomEffects
from ..._model.statistics import AnyResult
from ..._model_frame.groups.grouping import Grouping
from .fit_statistics import is_tested_by_deviance, model_test, pseudo_r_squared


def long_table(model: Model, result: AnyResult, auroc: float | None) -> pd.DataFrame:
    z = np.asarray(result.z_values)
    vectors = {"b": result.coefficients, "se": result.std_errors, "z": z, "pval": result.p_values, "Wald": z**2}
    chisq, df, p_value = model_test(result, is_tested_by_deviance(model))
    scalars = {
        "LL0": -result.null_deviance / 2,
        "LLM": result.log_likelihood,
        "chisq": chisq,
        "df": df,
        "p_chisq": p_value,
        "AIC": result.aic,
        "BIC": result.bic,
        "Nobs": result.n_obs,
        **dict(zip(("rsql", "rsqcs", "rsqn"), pseudo_r_squared(result), strict=True)),
        "D": result.deviance,
        "Iterations": result.iterations,
        "Converged": result.converged,
    }
    if auroc is not None:
        scalars["AUROC"] = auroc
    first_number = 0 if model.design.intercept else 1  # the number 0 is the intercept's
    numbers = np.tile(np.arange(len(z)) + first_number, len(vectors))
    return pd.DataFrame(
        {
            "stat_name": [*(name for name in vectors for _ in z), *scalars],
            "idx": pd.array([*numbers.tolist(), *[None] * len(scalars)], dtype="Int64"),
            "stat_val": np.concatenate([*vectors.values(), list(scalars.values())]),
        }
    )


def cell_table(model: Model, coefficients: Floats) -> pd.DataFrame:
    from scipy.special import expit

    design, estimate = model.design, model.estimate
    variables = [design.variables[key] for key in design.cube]
    codes = np.unravel_index(np.arange(design.cells), [variable.size for variable in variables], order="F")
    columns = []
    for variable, code in zip(variables, codes, strict=True):
        assert variable.levels is not None
        values = variable.levels.values
        has_other = values.dtype.kind == "f" and values[-1] == np.inf
        columns.append(
            (variable.label, (np.array(variable.level_names(), dtype=object) if has_other else values)[code])
        )
    columns.append(("count", estimate.cell_weights.copy()))
    if model.specification.cube_predictions or not design.terms:
        others = (
            0.0
            if model.formula_part.column_means is None
            else model.formula_part.column_means @ estimate.coefficients[design.cells :]
        )
        if estimate.separated[design.cells :].any():  # the means may lie on either side
            others = np.nan
        link = coefficients[: design.cells] + others
        columns += [("prediction", link), ("probability", expit(link))]
    return pd.DataFrame(dict(enumerate(values for _, values in columns))).set_axis(
        [name for name, _ in columns], axis=1
    )


def _level_index(factor: Grouping, names: list[str]) -> pd.Index:
    levels = [each.copy() for each in factor.labels()]
    return pd.Index(levels[0], name=names[0]) if len(names) == 1 else pd.MultiIndex.from_arrays(levels, names=names)


def random_effect_tables(effects: RandomEffects, names: list[list[str]]) -> list[pd.DataFrame]:
    """`names` has the labels of each factor's variables."""
    return [
        pd.DataFrame({"estimate": modes, "std_error": errors}, index=_level_index(factor, own))
        for factor, own, modes, errors in zip(effects.factors, names, effects.modes, effects.mode_errors, strict=True)
    ]


def effect_tables(model: Model) -> dict[str, pd.Series]:
    effects, tables = model.effects.estimates, {}
    assert effects is not None
    for label, term, factor, values in zip(
        effects.labels,
        model.encoder.formula.absorbed,
        effects.factors,
        effects.in_users_units(model.estimate),
        strict=True,
    ):
        tables[label] = pd.Series(values, index=_level_index(factor, [each.label for each in term]), name="effect")
    return tables
