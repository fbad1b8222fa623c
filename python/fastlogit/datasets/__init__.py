"""Data for trying things out."""

import importlib.resources as _resources

import pandas as _pd

__all__ = ["infert"]


def infert() -> _pd.DataFrame:
    """A matched case-control study of infertility after spontaneous and induced abortion, in 248 women.

    From R's datasets package. The study is Trichopoulos, Handanos, Danezis, Kalandidi and Kalapothaki (1976), British
    Journal of Obstetrics and Gynaecology 83, 645-650.

    >>> fl.datasets.infert().shape
    (248, 8)
    """
    with _resources.files(__name__).joinpath("infert.csv").open("rb") as file:
        return _pd.read_csv(file, dtype={"education": _pd.CategoricalDtype(["0-5yrs", "6-11yrs", "12+ yrs"])})
