"""Adds the parentheses that make Python's parser read R's own operators as R does."""

from typing import TypeAlias

Group: TypeAlias = list["str | Group"]  # words, with each pair of brackets and its contents as one item

RANGE = "_range"  # the name of the function that a:b becomes
_TIGHT = {"%%": "%", "%/%": "//", "%in%": "in"}  # tighter than * and /, and looser than a:b
_NOT_OPERANDS = frozenset(("and", "or", "not", "in"))


def _grouped(words: list[str]) -> Group:
    """Nests the words by their brackets."""
    stack: list[Group] = [[]]
    for word in words:
        if word in ("(", "["):
            stack.append([])
        stack[-1].append(word)
        if word in (")", "]"):
            closed = stack.pop()
            stack[-1].append(closed)
    return stack[0]


def _is_operand(items: Group, at: int) -> bool:
    if not 0 <= at < len(items):
        return False
    item = items[at]
    return isinstance(item, list) or (item not in _NOT_OPERANDS and (item[0].isalnum() or item[0] in "_.'\""))


def _start_of_operand(items: Group, end: int) -> int:
    """Returns where the operand that ends before `end` begins. An operand is a power, with any calls and signs."""
    at = end
    while _is_operand(items, at - 1):
        at -= 1
        while _is_operand(items, at - 1):
            at -= 1
        while at and items[at - 1] in ("-", "+") and not _is_operand(items, at - 2):
            at -= 1
        if not at or items[at - 1] != "**":
            break
        at -= 1
    return at


def _end_of_operand(items: Group, start: int) -> int:
    """Returns the position just after the operand that begins at `start`."""
    at = start
    while True:
        while at < len(items) and items[at] in ("-", "+"):
            at += 1
        while _is_operand(items, at):
            at += 1
        if items[at : at + 1] != ["**"]:
            return at
        at += 1


def _find(items: Group, operators: tuple[str, ...]) -> int | None:
    for at, item in enumerate(items):
        if item in operators:
            return at
    return None


def _parenthesised(group: Group) -> Group:
    """Puts parentheses round each of R's own operators and its operands, from the tightest to the loosest."""
    items = [_parenthesised(item) if isinstance(item, list) else item for item in group]
    for operators in ((":",), tuple(_TIGHT)):
        while (at := _find(items, operators)) is not None:
            start = _start_of_operand(items, at)
            end = _end_of_operand(items, at + 1)
            left = items[start:at]
            right = items[at + 1 : end]
            operator = str(items[at])
            if not (left and right):
                raise SyntaxError
            inner = [RANGE, "(", *left, ",", *right, ")"] if operator == ":" else [*left, _TIGHT[operator], *right]
            items[start:end] = [["(", *inner, ")"]]
    return items


def _flat(group: Group) -> str:
    return " ".join(item if isinstance(item, str) else _flat(item) for item in group)


def python_source(words: list[str]) -> str:
    """Joins the words so that 2 * x %% 3 is 2 * (x % 3), and k %in% 1:3 is k in (1:3).

    It raises SyntaxError if an operand is lacking.
    """
    return _flat(_parenthesised(_grouped(words))) if {":", *_TIGHT} & set(words) else " ".join(words)
