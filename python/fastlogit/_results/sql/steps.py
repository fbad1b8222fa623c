"""Names for intermediate values, so that the SQL grows linearly with the model and is never deeply nested.

Until an expression is closed, it refers to a step by its number between null characters, which no name or literal has.
"""

import importlib.metadata
import math
import re
from collections.abc import Iterable, Sequence

from ..._formula.signatures import Refusal
from .dialects import Dialect

_REFERENCE = re.compile("\0([0-9]+)\0")
_NESTING = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|\(+|\)|\bCASE\b|\bEND\b""")
_LONGEST_REPEATED = 160  # characters. So a simple model needs no steps, and is one plain expression
_DEEPEST = 36  # of the 100 places on the stack of SQLite's parser, before version 3.46
_MOST_STEPS = 1500  # in one subquery, since PostgreSQL allows 1,664 columns and SQLite 2,000
_MOST_STAGES = 250  # each of which nests the next, in a database that limits the depth to 1,000


def _references(text: str) -> list[int]:
    return [int(step) for step in _REFERENCE.findall(text)]


def _depth(text: str) -> int:
    """About how many symbols a parser holds at the deepest point of this text."""
    depths = [0]
    deepest = 0
    for token in _NESTING.findall(text):
        if token == "CASE":
            depths.append(depths[-1] + 6)
        elif token.startswith("("):
            depths.extend(range(depths[-1] + 3, depths[-1] + 3 + len(token)))
        elif token in (")", "END") and len(depths) > 1:
            depths.pop()
        deepest = max(deepest, depths[-1])
    return deepest


def _has_old_duckdb() -> bool:
    """Whether DuckDB is older than 1.3, and so needs the syntax for lambdas that version 2 refuses."""
    try:
        major, minor = map(int, importlib.metadata.version("duckdb").split(".")[:2])
    except importlib.metadata.PackageNotFoundError:
        return False
    return (major, minor) < (1, 3)


class Steps:
    """The named intermediate values of one expression.

    A step is worked out for every row, even if only one branch of a CASE uses it. So none may raise an error.
    """

    def __init__(self, dialect: Dialect) -> None:
        self.dialect = dialect
        self._numbers: dict[str, int] = {}
        self._texts: list[str] = []
        self._stages: list[int] = []  # a step uses only the steps of earlier stages

    def _named(self, text: str) -> str:
        if text not in self._numbers:
            self._numbers[text] = len(self._texts)
            self._texts.append(text)
            self._stages.append(1 + max((self._stages[step] for step in _references(text)), default=0))
        return f"\0{self._numbers[text]}\0"

    def share(self, text: str) -> str:
        """The same value, short enough to be written several times."""
        return self._named(text) if len(text) > _LONGEST_REPEATED else self.shallow(text)

    def shallow(self, text: str) -> str:
        """The same value, flat enough to be written inside another."""
        return self._named(text) if self.dialect.name == "sqlite" and _depth(text) > _DEEPEST else text

    def total(self, parts: Sequence[str]) -> str:
        """Adds the parts as a balanced tree, since databases limit an expression's depth."""
        if len(parts) > 32:
            size = math.ceil(len(parts) / 32)
            parts = [self.total(parts[start : start + size]) for start in range(0, len(parts), size)]
        return f"({' + '.join(parts)})"

    def closed_total(self, parts: Sequence[str]) -> str:
        """Their sum, as SQL that includes the steps that it needs."""
        needed = self._needed(parts)
        if any(self._stages[step] > _MOST_STAGES for step in needed):
            raise Refusal(f"it has a chain of more than {_MOST_STAGES} steps, each of which uses the one before")
        if len(needed) <= _MOST_STEPS:
            return self._closed(self.total(parts), needed)
        if len(parts) == 1:
            raise Refusal(f"one term has more than {_MOST_STEPS:,} intermediate values")
        half = len(parts) // 2
        return f"({self.closed_total(parts[:half])} + {self.closed_total(parts[half:])})"

    def _needed(self, texts: Iterable[str]) -> list[int]:
        """Returns the steps that these texts use, directly or through other steps."""
        needed = {step for text in texts for step in _references(text)}
        for step in reversed(range(len(self._texts))):
            if step in needed:
                needed.update(_references(self._texts[step]))
        return sorted(needed)

    def _closed(self, result: str, needed: list[int]) -> str:
        """Replaces the references in `result` by SQL that defines the steps and then uses them."""
        if not needed:
            return result
        everything = " ".join([result, *(self._texts[step] for step in needed)]).lower()
        prefix = "fl_"
        while prefix in everything:  # so that no step hides a column
            prefix += "x"
        stages: dict[int, list[int]] = {stage: [] for stage in sorted({self._stages[step] for step in needed})}
        for step in needed:
            stages[self._stages[step]].append(step)
        if self.dialect.name in ("sqlite", "postgresql"):
            return _REFERENCE.sub(rf"{prefix}v\1", self._as_subquery(result, stages, prefix))
        if self.dialect.name == "duckdb":
            return _REFERENCE.sub(rf"{prefix}.v\1", self._as_growing_record(result, stages, prefix))
        text = self._as_lambdas(result, stages, prefix)
        return _REFERENCE.sub(lambda found: f"{prefix}{self._stages[int(found[1])]}.v{found[1]}", text)

    def _as_subquery(self, result: str, stages: dict[int, list[int]], prefix: str) -> str:
        """Each stage is a table of one row. Its OFFSET keeps the planner from copying the steps into their uses."""
        tables = []
        for stage, steps in stages.items():
            columns = ", ".join(f"{self._texts[step]} AS {prefix}v{step}" for step in steps)
            query = f"SELECT {columns}" if stage == 1 else f"SELECT *, {columns} FROM {prefix}{stage - 1}"
            tables.append(f"{prefix}{stage} AS ({query} LIMIT 1 OFFSET 0)")
        return f"(WITH {', '.join(tables)} SELECT {result} FROM {prefix}{len(stages)})"

    def _as_growing_record(self, result: str, stages: dict[int, list[int]], prefix: str) -> str:
        """Each stage adds its steps to the one record of a list.

        In DuckDB a subquery is a join, which reorders the rows, and each lambda inside another doubles the work.
        """
        first, *later = (", ".join(f"v{step} := {self._texts[step]}" for step in steps) for steps in stages.values())
        record = f"[STRUCT_PACK({first})]"
        function = f"{prefix} ->" if _has_old_duckdb() else f"LAMBDA {prefix}:"
        for fields in later:
            record = f"LIST_TRANSFORM({record}, {function} STRUCT_INSERT({prefix}, {fields}))"
        return f"LIST_TRANSFORM({record}, {function} {result})[1]"

    def _as_lambdas(self, result: str, stages: dict[int, list[int]], prefix: str) -> str:
        """For Spark. Each stage is a list of one record, which the later stages see as a lambda's argument."""
        for stage, steps in reversed(stages.items()):
            fields = ", ".join(f"'v{step}', {self._texts[step]}" for step in steps)
            result = f"TRANSFORM(ARRAY(NAMED_STRUCT({fields})), {prefix}{stage} -> {result})[0]"
        return result
