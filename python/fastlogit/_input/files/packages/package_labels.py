"""The levels of a column with value labels, from the labels that each of its files gives to its codes."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...._errors import DataWarning, listing, warn
from ...columns.column import level_text
from ...columns.value_labels import Code, plain_spelling

Labels = Mapping[Code, str]


class Labelling(NamedTuple):
    """What one file says of a column."""

    path: str
    labels: Labels
    occurring: set[Code]


def _disambiguated(labels: Labels) -> dict[Code, str]:
    """Codes that share a label are told apart, as in "other (8)"."""
    counts = Counter(labels.values())
    return {
        code: f"{label} ({level_text(code)})" if counts[label] > 1 else label for code, label in labels.items() if label
    }


def reconciled(files: Sequence[Labels]) -> list[dict[Code, str]]:
    """Each file's labels, with one spelling for all: that of the first file.

    A code that a file leaves without a label takes the one that the others agree on.
    """
    spellings: dict[Code, dict[str, str]] = defaultdict(dict)
    result = []
    for labels in files:
        own = _disambiguated(labels)
        result.append({code: spellings[code].setdefault(plain_spelling(labels[code]), own[code]) for code in own})
    agreed = {code: next(iter(found.values())) for code, found in spellings.items() if len(found) == 1}
    for own in result:
        taken = set(own.values())
        own.update({code: label for code, label in agreed.items() if code not in own and label not in taken})
    return result


def code_order(code: Code) -> tuple[bool, Code]:
    """A sort key that puts numeric codes before text codes."""
    return isinstance(code, str), code


def levels_of(files: Sequence[Labelling]) -> list[str]:
    """The levels that have rows, in the order of their codes. A code without a label is its own level."""
    pairs = {(code, file.labels.get(code) or level_text(code)) for file in files for code in file.occurring}
    return list(dict.fromkeys(level for _, level in sorted(pairs, key=lambda pair: (code_order(pair[0]), pair[1]))))


def warn_of_disagreement(name: str, files: Sequence[Labelling]) -> None:
    """Warns if the files label a column differently. They do not say whether the wording changed or the meaning."""
    by_code: dict[Code, dict[str, str]] = defaultdict(dict)
    by_label: dict[str, dict[Code, str]] = defaultdict(dict)
    for file in files:
        for code in sorted(file.occurring & file.labels.keys(), key=code_order):
            by_code[code].setdefault(file.labels[code], file.path)
            by_label[file.labels[code]].setdefault(code, file.path)
    differences = [
        f"{level_text(code)} is " + " but ".join(f"{label!r} in {path}" for label, path in found.items())
        for code, found in by_code.items()
        if len(found) > 1
    ]
    differences += [
        f"{label!r} is " + " but ".join(f"{level_text(code)} in {path}" for code, path in found.items())
        for label, found in by_label.items()
        if len(found) > 1
    ]
    if differences:
        warn(
            f"The files label {name} differently: {listing(differences, 3, '; ')}. As a factor it goes by the labels, "
            f"and as a number by each file's codes. For a factor of the codes, write C(as.numeric({name})).",
            DataWarning,
        )
