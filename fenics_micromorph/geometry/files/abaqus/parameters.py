"""The values that *PARAMETER defines. Its lines are Python, of which only arithmetic is done."""

import ast
import math
import operator
import re
from collections.abc import Callable
from typing import Any

from fenics_micromorph.common.errors import InputError

type Values = dict[str, Any]

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    name: getattr(math, name)
    for name in ("sin", "cos", "tan", "asin", "acos", "atan", "exp", "log", "log10", "sqrt", "pow")
} | {function.__name__: function for function in (abs, min, max, int, float)}


def _divided(a: float, b: float) -> float:
    if not (isinstance(a, int) and isinstance(b, int)):
        return a / b
    if a % b:
        raise ValueError("Python 2 and 3 divide whole numbers differently")
    return a // b


def _power(a: float, b: float) -> float:
    # In floats first, which overflow at once where integers would fill the memory.
    value = math.pow(a, b)
    return a**b if b >= 0 else value


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: _divided,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: _power,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


def evaluated(blocks: list[list[str]]) -> Values:
    """Return the last value of each name. One that cannot be worked out has none."""
    values: Values = {"pi": math.pi}
    for line in "\n".join(map("\n".join, blocks)).replace("\\\n", " ").split("\n"):
        for statement in line.partition("#")[0].split(";"):
            target, _, formula = statement.partition("=")
            try:
                tree = ast.parse(formula.strip(), mode="eval").body
                values[target.strip()] = _value(tree, values)
            except (SyntaxError, ValueError, TypeError, LookupError, ArithmeticError, RuntimeError):
                for name in re.findall(r"\w+", target):
                    values.pop(name, None)
    return values


def filled(text: str, values: Values) -> str:
    """Put each parameter's value in the place of its <name>."""

    def value(match: re.Match[str]) -> str:
        if match[1] not in values:
            raise InputError(
                f"the parameter <{match[1]}> is not defined by plain arithmetic under *PARAMETER: "
                "give it as a number, and write a quotient as 1.0/2, not as 1/2"
            )
        return str(values[match[1]])

    return re.sub(r'<\s*(\w+)\s*>(?=(?:[^"]*"[^"]*")*[^"]*$)', value, text) if "<" in text else text


def _value(node: ast.expr, values: Values) -> Any:
    def number(part: ast.expr) -> float:
        found = _value(part, values)
        if not math.isfinite(found):
            raise ValueError("it overflows")
        return found

    match node:
        case ast.Constant(value=int() | float() | str()):
            return node.value
        case ast.Name():
            return values[node.id]
        case ast.UnaryOp():
            return _OPERATORS[type(node.op)](number(node.operand))
        case ast.BinOp():
            return _OPERATORS[type(node.op)](number(node.left), number(node.right))
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            return _FUNCTIONS[name](*map(number, node.args))
    raise ValueError("it is no arithmetic")
