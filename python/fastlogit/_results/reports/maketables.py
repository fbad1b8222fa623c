"""The plug-in protocol of the package maketables, which sets models side by side."""

from typing import ClassVar

import pandas as pd

from ..._model.model import Model
from ..._model.statistics import AnyResult
from .fit_statistics import pseudo_r_squared


class TableSource:
    """A base of LogitResult."""

    _model: Model
    __maketables_default_stat_keys__: ClassVar = ["N", "ll", "pseudo_r2"]

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        raise NotImplementedError

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        names = {"estimate": "b", "std_error": "se", "z_value": "t", "p_value": "p", "lower": "ci95l", "upper": "ci95u"}
        table = self.tidy().dropna(subset="estimate").set_index("term").rename(columns=names)
        return table.rename(index={"(Intercept)": "Intercept"})  # as the other packages in a table spell it

    def __maketables_stat__(self, key: str) -> float | str | None:
        result: AnyResult = self  # type: ignore[assignment]
        return {
            "N": result.n_obs,
            "ll": result.log_likelihood,
            "llnull": -result.null_deviance / 2,
            "aic": result.aic,
            "bic": result.bic,
            "deviance": result.deviance,
            "null_deviance": result.null_deviance,
            "pseudo_r2": pseudo_r_squared(result)[0],
            "df_resid": result.df[1],
            "n_clusters": self._model.n_clusters or None,
            "se_type": self._errors(),
        }.get(key)

    def _errors(self) -> str:
        specification = self._model.specification
        if specification.cluster_names:
            return f"by: {'+'.join(specification.cluster_names)}"
        return "iid" if specification.errors == "model" else specification.errors

    @property
    def __maketables_depvar__(self) -> str:
        return self._model.formula_part.response_label

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(self._model.design.formula.absorbed_terms()) or None

    @property
    def __maketables_vcov_info__(self) -> dict[str, object]:
        return {"se_type": self._errors(), "clustervar": "+".join(self._model.specification.cluster_names) or None}
