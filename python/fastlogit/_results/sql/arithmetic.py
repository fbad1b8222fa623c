"""NumPy's arithmetic on doubles, in SQL that raises no error.

A value may be infinite, as log(0) is, since a comparison or pmax() can make it finite again. A missing value is NULL or
NaN. PostgreSQL needs the most care, since there an overflow or an underflow is an error.
"""

import math

from ..._input.columns.column import EXACT_INTEGERS
from .dialects import number
from .steps import Steps

# These are just inside the range of a double.
_LOG_OF_LARGEST = 709.7827128933
_LOG_OF_SMALLEST = -745.1332191019
_ALL_WHOLE = number(EXACT_INTEGERS / 2)  # from here on, a double has no fraction


class Arithmetic:
    """Writes arithmetic in one dialect. Each method takes and returns the SQL for doubles."""

    def __init__(self, steps: Steps) -> None:
        self.steps = steps
        self.dialect = steps.dialect
        self._inf = self.dialect.double(math.inf)
        self._minus_inf = self.dialect.double(-math.inf)
        self._raises_out_of_range = self.dialect.name == "postgresql"

    def nan_as_null(self, x: str) -> str:
        """Returns x with NaN as NULL, short enough to repeat. A database would take NaN for the greatest number."""
        if self.dialect.name == "sqlite" or self._is_literal(x):  # SQLite has no NaN
            return self.steps.share(x)
        if self.dialect.name != "postgresql":  # the others expand NULLIF into a CASE, which has its argument twice
            x = self.steps.share(x)
        nan = self.dialect.as_double("'NaN'")
        return self.steps.share(f"NULLIF({x}, {nan})")

    @staticmethod
    def _is_literal(x: str) -> bool:
        return not x.removeprefix("FLOAT8 ").strip("'()+-.e0123456789")

    def finite(self, x: str) -> str:
        """Returns x, or NULL where it is infinite or NaN."""
        x = self.steps.share(x)
        return f"CASE WHEN ABS({x}) < {self._inf} THEN {x} END"

    def negative(self, x: str) -> str:
        """Returns -x. SQLite's own minus is 0 - x, which loses the sign of a zero, and so of what is divided by it."""
        return f"({x} * -1)"

    def add(self, a: str, b: str, sign: str = "+") -> str:
        if not self._raises_out_of_range:
            return f"({a} {sign} {b})"
        if any(self._is_literal(side) and "e+" not in side for side in (a, b)):  # too small to cause an overflow
            return f"({a} {sign} {b})"
        a, b = self.steps.share(a), self.steps.share(b)
        half = f"({a} / 2 {sign} {b} / 2)"
        return (
            f"CASE WHEN ABS({a}) < 1e290 OR ABS({b}) < 1e290 THEN {a} {sign} {b} "
            f"WHEN ABS({half}) >= {number(2.0**1023)} THEN {half} * {self._inf} ELSE {a} {sign} {b} END"
        )

    def _in_range(self, log_of_size: str, sign: str, value: str) -> str:
        """The last branches of a CASE, which give 0 or infinity where the value would be out of range."""
        return (
            f"WHEN {log_of_size} < {_LOG_OF_SMALLEST} THEN {sign} * 0 "
            f"WHEN {log_of_size} > {_LOG_OF_LARGEST} THEN {sign} * {self._inf} ELSE {value} END"
        )

    def multiply(self, a: str, b: str) -> str:
        if not self._raises_out_of_range:
            return f"({a} * {b})"
        a, b = self.steps.share(a), self.steps.share(b)
        # The sign of NaN is 0, so NaN, which counts as large, stays NaN.
        rest = self._in_range(f"LN(ABS({a})) + LN(ABS({b}))", f"SIGN({a}) * SIGN({b})", f"{a} * {b}")
        return f"CASE WHEN {a} = 0 OR {b} = 0 THEN {a} * {b} {rest}"

    def divide(self, a: str, b: str) -> str:
        a, b = self.steps.share(a), self.steps.share(b)
        by_zero = f"WHEN {b} = 0 THEN {a} * {self._inf} * ATAN2({b}, -1)"  # ATAN2 has the sign of the zero
        if not self._raises_out_of_range:
            return f"CASE {by_zero} ELSE {a} / {b} END"
        rest = self._in_range(f"LN(ABS({a})) - LN(ABS({b}))", f"SIGN({a}) * SIGN({b})", f"{a} / {b}")
        return f"CASE {by_zero} WHEN {a} = 0 OR ABS({b}) = {self._inf} THEN {a} / {b} {rest}"

    def power(self, x: str, y: str) -> str:
        if y == self.dialect.double(2):  # NumPy takes these two shortcuts as well
            x = self.steps.share(x)
            return self.multiply(x, x)
        if y == self.dialect.double(0.5):
            return self.function("sqrt", x)
        x, y = self.nan_as_null(x), self.nan_as_null(y)
        is_fraction = f"{y} <> {self.steps.share(self.whole('FLOOR', y))}"
        sign_at_zero = f"CASE WHEN {is_fraction} THEN 1 ELSE POWER(SIGN(ATAN2({x}, -1)), {y}) END"
        cases = (
            f"CASE WHEN {x} IS NULL OR {y} IS NULL THEN NULL "
            f"WHEN {x} = 0 AND {y} < 0 THEN {self._inf} * {sign_at_zero} "
            f"WHEN {x} = {self._minus_inf} AND {is_fraction} THEN POWER({self._inf}, {y}) "
            f"WHEN {x} < 0 AND {is_fraction} THEN NULL"
        )
        if not self._raises_out_of_range:
            return f"{cases} ELSE POWER({x}, {y}) END"
        log_of_size = f"GREATEST(LEAST({y}, 1e100), -1e100) * LN(ABS({x}))"
        rest = self._in_range(log_of_size, f"POWER(SIGN({x}), {y})", f"POWER({x}, {y})")
        return f"{cases} WHEN {x} = 0 OR ABS({y}) < 1e-100 THEN POWER({x}, {y}) {rest}"

    def _truncated_remainder(self, a: str, b: str) -> str:
        """C's fmod, which is exact. a - b * FLOOR(a / b) is not: it makes 1 %% 0.1 zero, and not nearly 0.1."""
        if self.dialect.name == "sqlite":
            remainder = f"MOD({a}, {b})"
        elif self.dialect.name != "postgresql":
            remainder = f"{a} % {b}"
        else:  # PostgreSQL has a remainder only for exact numbers.
            a_digits, a_exponent = self._binary_parts(a)
            b_digits, b_exponent = self._binary_parts(b)
            digits = f"MOD({a_digits} * POWER(NUMERIC '2', {a_exponent} - {b_exponent}), {b_digits})"
            remainder = f"SIGN({a}) * CAST({digits} AS FLOAT8) * POWER(FLOAT8 '2', {b_exponent} - 1075)"
        return f"CASE WHEN ABS({a}) < ABS({b}) THEN {a} WHEN {b} <> 0 AND ABS({a}) < {self._inf} THEN {remainder} END"

    def _binary_parts(self, x: str) -> tuple[str, str]:
        """The integers for which |x| = digits * 2^(exponent - 1075), from the bits of PostgreSQL's double."""
        bits = self.steps.share(f"CAST(CAST('x' || ENCODE(FLOAT8SEND(ABS({x})), 'hex') AS BIT(64)) AS BIGINT)")
        exponent = self.steps.share(f"GREATEST({bits} >> 52, 1)")
        return f"({bits} - (({exponent} - 1) << 52))", exponent

    def remainder(self, a: str, b: str) -> str:
        """Returns a %% b, which has the sign of b."""
        a, b = self.nan_as_null(a), self.nan_as_null(b)
        rest = self.steps.share(self._truncated_remainder(a, b))
        return (
            f"CASE WHEN {rest} = 0 THEN SIGN({b}) * {self.dialect.double(0)} "
            f"WHEN SIGN({rest}) <> SIGN({b}) THEN {rest} + {b} ELSE {rest} END"
        )

    def floor_divide(self, a: str, b: str) -> str:
        """Returns a %/% b, which is worked out from the exact remainder, as in NumPy."""
        a, b = self.nan_as_null(a), self.nan_as_null(b)
        rest = self.steps.share(self._truncated_remainder(a, b))
        correction = f"CASE WHEN SIGN({rest}) = -SIGN({b}) THEN 1 ELSE 0 END"
        nearly = self.steps.share(f"({self.divide(f'({a} - {rest})', b)} - {correction})")
        floor = self.steps.share(self.whole("FLOOR", nearly))
        return (
            f"CASE WHEN {b} = 0 THEN {self.divide(a, b)} "
            f"WHEN {nearly} = 0 THEN {self.dialect.double(0)} * ATAN2({a}, -1) * SIGN({b}) "
            f"WHEN {nearly} > {floor} + 5e-1 THEN {floor} + 1 ELSE {floor} END"
        )

    def whole(self, function: str, x: str) -> str:
        """Applies `function`, which is FLOOR or CEIL, and returns a double."""
        if self.dialect.name != "spark":
            return f"{function}({x})"
        # Spark's FLOOR and CEIL give a 64-bit integer, which a large double would overflow.
        x = self.steps.share(x)
        return f"CASE WHEN ABS({x}) < {_ALL_WHOLE} THEN {self.dialect.as_double(f'{function}({x})')} ELSE {x} END"

    def rounded(self, x: str, digits: int = 0) -> str:
        """Rounds halves to even, as NumPy does, by adding and subtracting 2^52, which leaves no room for a fraction."""
        if digits:
            scale = self.dialect.double(10 ** abs(digits))
            if digits > 0:
                return self.divide(self.rounded(self.multiply(x, scale)), scale)
            return self.multiply(self.rounded(self.divide(x, scale)), scale)
        x = self.steps.share(x)
        nearest = f"(ABS({x}) + {_ALL_WHOLE} - {_ALL_WHOLE}) * SIGN({x})"
        return f"CASE WHEN {x} <> 0 AND ABS({x}) < {_ALL_WHOLE} THEN {nearest} ELSE {x} END"

    def extreme(self, sign: str, values: list[str], skips_gaps: bool = False) -> str:
        """Returns the least of the values if `sign` is "<", and the greatest if it is ">"."""
        if len(values) == 1:
            return values[0]
        half = len(values) // 2
        a, b = (self.nan_as_null(self.extreme(sign, part, skips_gaps)) for part in (values[:half], values[half:]))
        otherwise = f" ELSE COALESCE({a}, {b})" if skips_gaps else ""
        return f"CASE WHEN {a} {sign} {b} THEN {a} WHEN {b} {sign}= {a} THEN {b}{otherwise} END"

    def _logarithm(self, x: str, positive: str) -> str:
        return f"CASE WHEN {x} > 0 THEN {positive} WHEN {x} = 0 THEN {self._minus_inf} END"

    def _logarithm_to_base(self, x: str, base: int) -> str:
        """Returns a logarithm that is exact at the powers of the base, which LN(x) / LN(base) is not."""
        if self.dialect.name == "duckdb" or (base == 10 and self.dialect.name != "sqlite"):
            return self._logarithm(x, f"LOG{base}({x})")
        unit = self.dialect.double(math.log(base))
        nearest = self.steps.share(f"CASE WHEN {x} > 0 AND {x} < 1e308 THEN ROUND(LN({x}) / {unit}) ELSE 0 END")
        power = f"POWER({self.dialect.double(base)}, {nearest})"
        return self._logarithm(x, f"{nearest} + LN({x} / {power}) / {unit}")

    def _exp(self, x: str) -> str:
        return f"CASE {self._in_range(x, '1', f'EXP({x})')}" if self._raises_out_of_range else f"EXP({x})"

    def function(self, name: str, x: str) -> str:
        """NumPy's function of this name."""
        if name in ("abs", "arctan", "sinh", "cosh", "tanh"):
            return f"{'ATAN' if name == 'arctan' else name.upper()}({x})"
        if name in ("floor", "ceil"):
            return self.whole(name.upper(), x)
        if name == "square":
            return self.power(x, self.dialect.double(2))
        if name in ("sin", "cos", "tan"):
            return f"{name.upper()}({self.finite(x)})"
        x = self.nan_as_null(x)
        match name:
            case "sign":
                return self.dialect.as_double(f"SIGN({x})")
            case "trunc":
                return f"CASE WHEN {x} < 0 THEN {self.whole('CEIL', x)} ELSE {self.whole('FLOOR', x)} END"
            case "sqrt":
                return f"CASE WHEN {x} >= 0 THEN SQRT({x}) END"
            case "arcsin" | "arccos":
                return f"CASE WHEN ABS({x}) <= 1 THEN A{name.removeprefix('arc').upper()}({x}) END"
            case "exp":
                return self._exp(x)
            case "expm1":  # near 0, EXP(x) - 1 would lose the digits
                near = f"WHEN ABS({x}) < 1e-16 THEN {x} WHEN ABS({x}) < 5e-1 THEN 2 * EXP({x} / 2) * SINH({x} / 2)"
                return f"CASE {near} ELSE {self._exp(x)} - 1 END"
            case "log1p":  # the second factor undoes the rounding of 1 + x
                return (
                    f"CASE WHEN ABS({x}) < 1e-15 THEN {x} WHEN {x} > 1e16 THEN LN({x}) "
                    f"WHEN {x} > -1 THEN LN(1 + {x}) * ({x} / (1 + {x} - 1)) WHEN {x} = -1 THEN {self._minus_inf} END"
                )
            case "log":
                return self._logarithm(x, f"LN({x})")
        return self._logarithm_to_base(x, {"log2": 2, "log10": 10}[name])
