"""Data for trying things out."""

import importlib.resources as _resources

import pandas as _pd

__all__ = ["infert"]


def infert() -> _pd.DataFrame:
    """Load a matched case-control study of infertility after spontaneous and induced abortion.

    Returns
    -------
    pandas.DataFrame
        A row for each of 248 women. `case` is 1 for the infertile, and `stratum` labels the matched sets.

    References
    ----------
    The data are from R's datasets package. The study is Trichopoulos, Handanos, Danezis, Kalandidi and Kalapothaki
    (1976), British Journal of Obstetrics and Gynaecology 83, 645-650.

    Examples
    --------
    >>> fl.datasets.infert().shape
    (248, 8)
    """
    with _resources.files(__name__).joinpath("infert.csv").open("rb") as file:
        return _pd.read_csv(file, dtype={"education": _pd.CategoricalDtype(["0-5yrs", "6-11yrs", "12+ yrs"])})
