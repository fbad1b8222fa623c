"""The functions of the formula language. Each module declares its own with `@function`, as it is imported here."""

import numpy as np

from ..signatures import FUNCTIONS, Constant, Function
from . import bases, elementary, factors  # noqa: F401

CONSTANTS: dict[str, Constant] = {
    **dict.fromkeys(("True", "TRUE", "T"), True),
    **dict.fromkeys(("False", "FALSE", "F"), False),
    **dict.fromkeys(("None", "NULL", "NA"), None),
    **dict.fromkeys(("inf", "Inf", "np.inf"), np.inf),
    **dict.fromkeys(("nan", "NaN", "np.nan"), np.nan),
    **dict.fromkeys(("pi", "np.pi"), np.pi),
    **dict.fromkeys(("Treatment", "contr.treatment"), factors.TREATMENT),
}
_PREFIXES = ("np.", "numpy.", "base::", "stats::", "splines::", "RevoScaleR::")


def built_in(name: str) -> Function | None:
    """Returns the function of this name, which may have a prefix such as np. or stats::."""
    for prefix in _PREFIXES:
        if name.startswith(prefix):
            return FUNCTIONS.get(name.removeprefix(prefix))
    return FUNCTIONS.get(name)
