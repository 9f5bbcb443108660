"""A UFL function of a few numbers and its first two derivatives, as straight-line code."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import basix.ufl
import numpy as np
import ufl
from ffcx.ir.analysis.graph import build_scalar_graph
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes

from fenics_micromorph.errors import InputError


def _erf(x: np.ndarray) -> np.ndarray:
    from scipy.special import erf

    return erf(x)


# For each UFL operator: how NumPy evaluates it, and how C spells it on a vector of lanes.
OPERATORS: dict[str, tuple[Callable[..., Any], str]] = {
    "Sum": (operator.add, "{} + {}"),
    "Product": (operator.mul, "{} * {}"),
    "Division": (np.divide, "{} / {}"),
    "Power": (np.power, "EACH2(pow, {}, {})"),
    "Abs": (np.abs, "EACH(fabs, {})"),
    "Sqrt": (np.sqrt, "EACH(sqrt, {})"),
    "Ln": (np.log, "logarithm({})"),
    "Exp": (np.exp, "EACH(exp, {})"),
    "Sin": (np.sin, "EACH(sin, {})"),
    "Cos": (np.cos, "EACH(cos, {})"),
    "Tan": (np.tan, "EACH(tan, {})"),
    "Sinh": (np.sinh, "EACH(sinh, {})"),
    "Cosh": (np.cosh, "EACH(cosh, {})"),
    "Tanh": (np.tanh, "EACH(tanh, {})"),
    "Asin": (np.arcsin, "EACH(asin, {})"),
    "Acos": (np.arccos, "EACH(acos, {})"),
    "Atan": (np.arctan, "EACH(atan, {})"),
    "Atan2": (np.arctan2, "EACH2(atan2, {}, {})"),
    "Erf": (_erf, "EACH(erf, {})"),
    "MinValue": (np.minimum, "EACH2(fmin, {}, {})"),
    "MaxValue": (np.maximum, "EACH2(fmax, {}, {})"),
    "LT": (operator.lt, "(vec)({} < {})"),
    "GT": (operator.gt, "(vec)({} > {})"),
    "LE": (operator.le, "(vec)({} <= {})"),
    "GE": (operator.ge, "(vec)({} >= {})"),
    "EQ": (operator.eq, "(vec)({} == {})"),
    "NE": (operator.ne, "(vec)({} != {})"),
    "AndCondition": (np.logical_and, "(vec)((mask){} & (mask){})"),
    "OrCondition": (np.logical_or, "(vec)((mask){} | (mask){})"),
    "NotCondition": (np.logical_not, "(vec)~(mask){}"),
    "Conditional": (np.where, "choose({}, {}, {})"),
}


@dataclass(frozen=True)
class Program:
    """Scalar operations in order. Each result is named by its position.

    Attributes:
        steps: ("input", i), ("constant", i), or an operator with the positions of its operands.
        constants: The numbers in the function. Steps do not depend on their values.
        outputs: The positions of the value, the gradient, and the Hessian's lower triangle.
        inputs: How many numbers the function takes.
    """

    steps: tuple[tuple[Any, ...], ...]
    constants: tuple[float, ...]
    outputs: tuple[int, ...]
    inputs: int

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return values, gradients and Hessians at the rows of `x`."""
        results: list[Any] = []
        with np.errstate(all="ignore"):
            for name, *operands in self.steps:
                if name == "input":
                    results.append(x[:, operands[0]])
                elif name == "constant":
                    results.append(np.float64(self.constants[operands[0]]))
                else:
                    results.append(OPERATORS[name][0](*(results[i] for i in operands)))
        table = np.stack([np.broadcast_to(results[i], len(x)) for i in self.outputs], axis=1)
        n = self.inputs
        hessian = np.empty((len(x), n, n))
        rows, columns = np.tril_indices(n)
        hessian[:, rows, columns] = hessian[:, columns, rows] = table[:, 1 + n :]
        return table[:, 0], table[:, 1 : 1 + n], hessian


def differentiate(function: Callable[[Any], Any]) -> Program:
    """Differentiate a scalar function of a 2×2 tensor twice, with UFL."""
    domain = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    source = ufl.Constant(domain, shape=(4,))
    x = ufl.variable(source)
    value = ufl.as_ufl(function(ufl.as_matrix([[x[0], x[1]], [x[2], x[3]]])))
    gradient = ufl.diff(value, x)
    hessian = ufl.diff(gradient, x)
    outputs = [value, *(gradient[i] for i in range(4))]
    outputs += [hessian[i, j] for i in range(4) for j in range(i + 1)]
    lowered = remove_complex_nodes(
        apply_derivatives(apply_algebra_lowering(ufl.as_vector(outputs)))
    )
    return _flatten(build_scalar_graph(lowered), source)


def _flatten(graph: Any, source: ufl.Constant) -> Program:
    steps: dict[tuple[Any, ...], int] = {}
    constants: dict[float, int] = {}
    position: dict[Any, int] = {}
    outputs: dict[int, int] = {}

    def emit(*step: Any) -> int:
        return steps.setdefault(step, len(steps))

    def constant(number: float) -> int:
        return emit("constant", constants.setdefault(number, len(constants)))

    def power(base: int, exponent: int) -> int:
        if exponent < 0:
            return emit("Division", constant(1.0), power(base, -exponent))
        if exponent <= 1:
            return base if exponent else constant(1.0)
        return emit("Product", power(base, exponent // 2), power(base, exponent - exponent // 2))

    for node in graph.nodes.values():
        expression = node["expression"]
        name, operands = type(expression).__name__, expression.ufl_operands
        if isinstance(expression, ufl.classes.ScalarValue | ufl.classes.Zero):
            index = constant(float(expression))
        elif name == "Indexed" and operands[0] == source:
            index = emit("input", int(operands[1][0]))
        elif name == "Power" and _is_small_integer(operands[1]):
            index = power(position[operands[0]], int(float(operands[1])))
        elif name == "Division":
            # Derivatives divide by the same few terms many times, and division is slow.
            index = emit("Product", position[operands[0]], power(position[operands[1]], -1))
        elif name in OPERATORS:
            index = emit(name, *(position[operand] for operand in operands))
        else:
            raise InputError(
                f"the material uses {name} ({expression}); "
                "it may depend only on F and on plain numbers, through elementary functions"
            )
        position[expression] = index
        outputs.update(dict.fromkeys(node.get("component", ()), index))
    return Program(tuple(steps), tuple(constants), tuple(outputs[i] for i in sorted(outputs)), 4)


def _is_small_integer(exponent: Any) -> bool:
    return isinstance(exponent, ufl.classes.ScalarValue) and float(exponent) in range(-16, 17)
