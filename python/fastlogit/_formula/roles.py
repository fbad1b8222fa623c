"""A variable that is not one of the model's terms has a key that begins with its role."""

from collections.abc import Iterable

CLUSTER, ABSORBED, STRATUM = "(cluster) ", "(absorbed) ", "(stratum) "  # these only group the rows, and are factors
ADDED = "(added) "  # a column that just one of many models uses, and so leaves out no row


def keys_for(role: str, keys: Iterable[str]) -> list[str]:
    return [key for key in keys if key.startswith(role)]
