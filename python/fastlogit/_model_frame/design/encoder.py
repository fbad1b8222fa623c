"""Defines the encoder, which holds all that is needed to turn a chunk of data into a model frame."""

import ast
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

from ..._errors import FormulaError
from ..._formula.expression import Expression
from ..._formula.terms import Formula
from ..._formula.uses import uses_of_columns
from ..._input.chunk import Chunk
from ..._input.columns.column import Column, Mask
from ..._runtime.threads import columns_on_threads
from ..model_frame import ModelFrame
from .evaluated import Evaluated
from .recipe import Recipe, Step
from .transformed import Transformed


@dataclass(frozen=True)
class Encoder:
    """A formula with its transforms, weights and clusters. Calling it on a chunk gives that chunk's model frame."""

    formula: Formula
    recipe: Recipe
    fweights: str | None = None
    pweights: str | None = None
    clusters: tuple[str, ...] = ()
    threads: int = 1
    among: Callable[[Mapping[str, Column]], Mask] | None = None  # the rows that states are learnt from, if not all
    added: tuple[Expression, ...] = ()  # plain numbers, each for one of many models

    def expressions(self) -> list[Expression]:
        formula = self.formula
        steps = [step for step in self.recipe.steps() if isinstance(step, Expression)]
        response = [] if formula.response is None else [formula.response]
        return [
            *response,
            *formula.variables.values(),
            *formula.offsets,
            *formula.groupings().values(),
            *steps,
            *self.added,
        ]

    def uses(self) -> set[tuple[str, bool]]:
        """Each column that is named, with True if it is used as a number, and with False if it is used otherwise."""
        weights = {(name, True) for name in (self.fweights, self.pweights) if name}
        return weights.union(*(uses_of_columns(each, self.recipe.states) for each in self.expressions()))

    def number_columns(self) -> frozenset[str]:
        """Returns the columns that the fit read as numbers, for which a file with value labels must give its codes."""
        labels = self.recipe.value_labels
        unlabelled = (name for name, is_number in self.uses() if is_number and name not in labels)
        return frozenset(unlabelled).union(name for name in labels if not labels[name].is_factor)

    def plain_response(self) -> str | None:
        """The response's column, if it is used as it is."""
        if self.formula.response is None:
            return None
        tree = self.formula.response.tree
        return tree.id if isinstance(tree, ast.Name) and tree.id not in self.recipe.transforms else None

    def columns_to_read(self, available: list[str], also: Iterable[str] = ()) -> list[str]:
        used = [name for expression in self.expressions() for name in expression.names]
        return self.recipe.columns_to_read(
            [*used, *filter(None, (self.fweights, self.pweights)), *self.clusters, *also], available
        )

    def __call__(self, chunk: Chunk) -> ModelFrame:
        """Returns the chunk's model frame, without any reference that would keep the chunk in memory."""
        with columns_on_threads(self.threads):
            frame = self.encode(Transformed(chunk, self.recipe))
        plain = {key: replace(column, exact=None) for key, column in frame.variables.items() if column.exact}
        return replace(frame, variables=frame.variables | plain) if plain else frame

    def encode(self, data: Transformed) -> ModelFrame:
        with columns_on_threads(self.threads):
            rows = Evaluated(self, data)
        if rows.waiting:
            raise FormulaError("The model lacks the state of a transform such as scale(). Fit it again.")
        return rows.frame()

    def for_prediction(
        self, response: bool, weights: bool, variables: bool = True, also: Iterable[str] = ()
    ) -> "Encoder":
        """Returns an encoder for new data. It has no selection, and only the transforms that the wanted parts need."""
        formula = self.formula if response else replace(self.formula, response=None)
        if not variables:
            formula = replace(formula.with_terms([]), offsets=(), absorbed=(), strata=(), random=())
        encoder = Encoder(formula, Recipe(), threads=self.threads)
        if weights:
            encoder = replace(encoder, fweights=self.fweights, pweights=self.pweights)
        needed = {encoder.fweights, encoder.pweights, *also}
        for expression in encoder.expressions():
            needed.update(expression.names)
        transforms: dict[str, Step] = {}
        optional = set()
        has_callable = False
        for name, step in reversed(self.recipe.transforms.items()):
            if name in needed:
                needed.update(getattr(step, "names", ()))
            elif has_callable:  # A later callable may or may not use this transform.
                optional.add(name)
            else:
                continue
            transforms = {name: step} | transforms
            has_callable |= not isinstance(step, Expression)
        return replace(
            encoder, recipe=replace(self.recipe, selection=None, transforms=transforms, optional=frozenset(optional))
        )
