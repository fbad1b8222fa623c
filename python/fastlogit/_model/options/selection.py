"""The options of stepwise selection."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

from ..._errors import FormulaError, suggestion
from ..._runtime.checks import check_choice, check_flag, check_number


@dataclass(frozen=True)
class StepControl:
    """How to select terms, to pass to `logit` as `variable_selection`.

    Parameters
    ----------
    method : {"stepwise", "forward", "backward"}, default "stepwise"
        The direction of the search, which starts from the formula given. "stepwise" goes both ways.
    scope : str or dict, optional
        The largest formula, or `{"lower": ..., "upper": ...}`. By default the search lies between the intercept and the
        formula given.
    max_steps : int, default 1000
        The most steps to take.
    criterion : {"AIC", "SigLevel"}, default "AIC"
        Whether a step is judged by AIC or by its p-value.
    k : float, default 2
        AIC's penalty for each coefficient. `log(n)` gives BIC.
    max_sig_level_to_add : float, optional
        Under "SigLevel", the greatest p-value at which a term enters. The default is 0.50 forward and 0.15 stepwise.
    min_sig_level_to_drop : float, optional
        Under "SigLevel", the least p-value at which a term leaves. The default is 0.10 backward and 0.15 stepwise.
    test : {"Chisq", "F"}, default "Chisq"
        The test that gives the p-values. "Chisq" is the likelihood ratio, or Wald's test where that is not valid.
    keep_step_coefs : bool, default False
        Whether to keep every step's coefficients, as the result's `step_coefs`.

    Raises
    ------
    FormulaError
        If a field is invalid, or a significance level is given without `criterion="SigLevel"`.

    Examples
    --------
    >>> fl.logit(model.formula, infert, variable_selection=fl.StepControl("backward")).formula
    'case ~ spontaneous'
    """

    method: str = "stepwise"
    scope: str | Mapping[str, str] | None = None
    max_steps: int = 1000
    criterion: str = "AIC"
    k: float = 2
    max_sig_level_to_add: float | None = None
    min_sig_level_to_drop: float | None = None
    test: str = "Chisq"
    keep_step_coefs: bool = False

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("stepwise", "forward", "backward"))
        check_choice("criterion", self.criterion, ("AIC", "SigLevel"))
        check_choice("test", self.test, ("Chisq", "F"))
        check_number("max_steps", self.max_steps, whole=True)
        check_number("k", self.k)
        check_flag("keep_step_coefs", self.keep_step_coefs)
        for name in ("max_sig_level_to_add", "min_sig_level_to_drop"):
            if (level := getattr(self, name)) is not None:
                check_number(name, level)
                if level > 1:
                    raise FormulaError(f"{name} is a probability, so it cannot be {level}.")
                if self.criterion != "SigLevel":
                    raise FormulaError(f"{name} needs criterion='SigLevel'. AIC has no level of significance.")
        scope = self.scope
        if not (isinstance(scope, str | None) or (isinstance(scope, Mapping) and scope.keys() <= {"lower", "upper"})):
            raise FormulaError(f"scope must be a formula, or a dict with the keys 'lower' and 'upper', not {scope!r}.")


def as_control(given: object) -> StepControl | None:
    if isinstance(given, StepControl | None):
        return given
    if not isinstance(given, Mapping):
        raise FormulaError(f"variable_selection must be a StepControl or a dict of its fields, not {given!r}.")
    known = [field.name for field in fields(StepControl)]
    for name in given:
        if name not in known:
            raise FormulaError(f"variable_selection has no field {name!r}. {suggestion(str(name), known, 'fields')}")
    return StepControl(**given)
