"""Parses expressions. Python's parser builds the tree, which is checked here and is never compiled or run."""

import ast
import contextlib
import functools
import warnings
from dataclasses import dataclass

from .. import _limits
from .._errors import FormulaError
from .precedence import RANGE, python_source
from .tokens import Token, shortened, tokenize

# As in R, & and | bind more loosely than comparisons, and ^ is a power.
_SPELLINGS = {
    "^": "**",
    "&": "and",
    "&&": "and",
    "|": "or",
    "||": "or",
    "~": "not",
    "!": "not",
}
_BY_VALUE = ("C", "factor", "as.factor", "ordered", "as.ordered", "relevel")
_WORDS = ("and", "or", "not", "in")
_NODES = (
    ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.Call, ast.keyword, ast.Name, ast.Constant, ast.List, ast.Tuple,
    ast.operator, ast.unaryop, ast.boolop, ast.cmpop, ast.Load,
)  # fmt: skip


@dataclass(frozen=True)
class Expression:
    """A parsed expression, with the names that it uses."""

    text: str
    tree: ast.expr
    names: tuple[str, ...]  # the columns and objects that it names
    functions: tuple[str, ...]

    @property
    def label(self) -> str:
        return self.tree.id if isinstance(self.tree, ast.Name) else self.text

    @functools.cached_property
    def key(self) -> str:
        """A form of the expression that is the same however it is spaced or quoted."""
        return spelling(self.tree)

    @property
    def column(self) -> str | None:
        """The name, if this is just a column, or that column made a factor by value."""
        node = self.tree
        while isinstance(node, ast.Call) and function_name(node) in _BY_VALUE and _keeps_values(node):
            node = node.args[0]
        return node.id if isinstance(node, ast.Name) else None

    def call_of(self, *functions: str) -> ast.Call | None:
        """Returns the tree if the whole expression is a call of one of these functions."""
        if isinstance(self.tree, ast.Call) and function_name(self.tree).rpartition("::")[2] in functions:
            return self.tree
        return None

    def __reduce__(self) -> tuple[object, tuple[str]]:
        return parse_expression, (self.text,)


def function_name(call: ast.Call) -> str:
    assert isinstance(call.func, ast.Name)
    return call.func.id


def _keeps_values(call: ast.Call) -> bool:
    """Whether a call such as factor() leaves the values as they are, as it does unless it is given labels."""
    has_labels = any(keyword.arg == "labels" for keyword in call.keywords)
    return bool(call.args) and not has_labels and (len(call.args) < 3 or function_name(call) == "C")


def spelling(node: ast.AST) -> str:
    """A canonical form of the tree. Saved models hold it, so it must not depend on the version of Python."""
    match node:
        case ast.Name(name):
            return f"`{name}`"
        case ast.Constant(value):
            return repr(value)
        case ast.keyword(name, value):
            return f"{name}={spelling(value)}"
    parts = [spelling(child) for child in ast.iter_child_nodes(node)]
    return f"{type(node).__name__}({','.join(parts)})" if parts else type(node).__name__


def _is_operand_end(token: Token | None) -> bool:
    return token is not None and (token.kind != "operator" or token.text in (")", "]"))


def _without_q(tokens: list[Token]) -> list[Token]:
    """Rewrites patsy's Q('a b') as `a b`."""
    result: list[Token] = []
    for token in tokens:
        result.append(token)
        if [each.text for each in result[-4:-2]] == ["Q", "("] and result[-2].kind == "string" and token.text == ")":
            with contextlib.suppress(SyntaxError, ValueError):
                result[-4:] = [token._replace(kind="quoted", text=f"`{ast.literal_eval(result[-2].text)}`")]
    return result


def _as_python(tokens: list[Token]) -> tuple[list[str], dict[str, str]]:
    """Returns the tokens as Python's words, and the real name behind each placeholder.

    Names become _0, _1 and so on, which lets a column be called `class` or Sepal.Length.
    """
    words: list[str] = []
    names = {RANGE: ":"}
    previous = None
    for token, following in zip(tokens, [*tokens[1:], None], strict=True):
        before_operand = following is not None and (following.kind != "operator" or following.text == "(")
        is_word = token.text in _WORDS and (_is_operand_end(previous) or (token.text == "not" and before_operand))
        is_word |= token.text == "in" and words[-1:] == ["not"]
        if token.kind in ("name", "quoted") and not is_word:
            words.append(f"_{len(names)}")
            names[words[-1]] = token.name
        elif token.kind == "number":
            words.append(token.text.removesuffix("L"))  # R's mark of an integer
        else:
            words.append(_SPELLINGS.get(token.text, token.text))
        previous = token._replace(kind="operator") if is_word else token
    return words, names


@functools.lru_cache(maxsize=4096)
def parse_expression(text: str) -> Expression:
    """Parses the text, and refuses anything beyond row-by-row arithmetic and calls of named functions."""
    tokens = _without_q(tokenize(text))
    if len(tokens) == 1 and tokens[0].kind in ("name", "quoted"):
        return Expression(
            tokens[0].text if "`" not in tokens[0].name else text.strip(),
            ast.Name(tokens[0].name),
            (tokens[0].name,),
            (),
        )
    words, names = _as_python(tokens)
    too_deep = FormulaError(
        f"{shortened(text)} chains more than {_limits.EXPRESSION_DEPTH} operations. "
        "Split it into transforms, or use a callable."
    )
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(python_source(words), mode="eval").body
    except (SyntaxError, ValueError):
        raise FormulaError(
            f"Cannot read the expression {shortened(text)}. Check its operators and commas; "
            "for anything beyond row-by-row arithmetic, use a callable."
        ) from None
    except (RecursionError, MemoryError):
        raise too_deep from None

    values: list[str] = []
    functions: list[str] = []
    pending: list[tuple[ast.AST, int, bool]] = [(tree, 0, False)]
    while pending:
        node, depth, is_called = pending.pop()
        if depth > _limits.EXPRESSION_DEPTH:
            raise too_deep
        unnamed = (is_called and not isinstance(node, ast.Name)) or (isinstance(node, ast.keyword) and node.arg is None)
        if not isinstance(node, _NODES) or unnamed:
            raise FormulaError(f"{shortened(text)} is more than row-by-row arithmetic. Use a callable in transforms.")
        if isinstance(node, ast.Call):
            keywords = {names[keyword.arg] if keyword.arg else None for keyword in node.keywords}
            if len(keywords) < len(node.keywords):
                raise FormulaError(f"{shortened(text)} gives an argument twice.")
        if isinstance(node, ast.Name):
            node.id = names[node.id]
            if is_called:
                functions.append(node.id)
            else:
                values.append(node.id)
        elif isinstance(node, ast.keyword) and node.arg:
            node.arg = names[node.arg]
        callee = node.func if isinstance(node, ast.Call) else None
        for child in reversed(list(ast.iter_child_nodes(node))):
            pending.append((child, depth + 1, child is callee))
    return Expression(text.strip(), tree, tuple(dict.fromkeys(values)), tuple(dict.fromkeys(functions)))
