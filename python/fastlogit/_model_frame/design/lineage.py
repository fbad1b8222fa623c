"""Traces which columns each of a model's variables is made from, through its transforms."""

from collections.abc import Collection, Iterable

from ..._formula.expression import Expression
from .recipe import Recipe


class Lineage:
    """The dependencies among the data's `columns` and the transforms.

    A name that a transform reuses, as in z = scale(z), means its result.
    """

    def __init__(self, recipe: Recipe, columns: Collection[str]) -> None:
        self._recipe = recipe
        self._columns = columns

    def inputs(self, name: str) -> list[str]:
        """Returns the names that a transform reads, if it is an expression."""
        step = self._recipe.transforms.get(name)
        if not isinstance(step, Expression) or name in step.names:
            return []
        steps = list(self._recipe.transforms)
        not_yet_made = steps[steps.index(name) :]
        return [each for each in step.names if each not in not_yet_made and each not in self._recipe.namespace]

    def sources(self, names: Iterable[str]) -> set[str]:
        """These names, and all that they are known to be made from."""
        found = set()
        waiting = list(names)
        while waiting:
            name = waiting.pop()
            if name not in found:
                found.add(name)
                waiting += self.inputs(name)
        return found

    def is_made_by_code(self, name: str) -> bool:
        """Whether a callable makes this column, in which case its inputs are unknown."""
        if name in self._recipe.transforms:
            return not isinstance(self._recipe.transforms[name], Expression)
        return self._recipe.function is not None and name not in self._columns and name not in self._recipe.namespace

    def may_depend(self, expression: Expression, name: str) -> bool:
        sources = self.sources(expression.names)
        return name in sources or any(map(self.is_made_by_code, sources))

    def free_names(self, names: Iterable[str]) -> dict[str, list[str]]:
        """For each name, those that can be changed in its stead while the others are held still.

        That is itself, unless it is a transform that shares a source with another, as age^2 does with age.
        """
        free = {name: [name] for name in names}
        for made in reversed(self._recipe.transforms):
            others = {each for listed in free.values() for each in listed} - {made}
            if self.sources(self.inputs(made)) & self.sources(others):
                for name, listed in free.items():
                    if made in listed:
                        free[name] = [each for each in listed if each != made] + self.inputs(made)
        return free
