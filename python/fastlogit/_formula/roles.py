"""Defines the prefixes that mark a model frame's variables that are not among the model's terms."""

from collections.abc import Iterable

# These variables only group the rows, and are factors.
CLUSTER = "(cluster) "
ABSORBED = "(absorbed) "
STRATUM = "(stratum) "
RANDOM = "(random) "
# Just one of many models uses such a column, so its missing values leave out no row of the others.
ADDED = "(added) "


def keys_for(role: str, keys: Iterable[str]) -> list[str]:
    return [key for key in keys if key.startswith(role)]
