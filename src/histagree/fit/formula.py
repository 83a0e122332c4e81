"""Arithmetic on a model's parameters, such as the ``@0*@1/@2`` of an ABCD estimate.

Python's parser makes a tree of the text, and only numbers, arguments, + − * / and powers are taken
from that tree. Nothing in the text is run. The tree becomes a list of steps for a stack, as on a
calculator, and each value on the stack carries its gradient along.
"""

from __future__ import annotations

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from histagree.errors import InputError
from histagree.records.binned import Array

MOST_STEPS = 1000
_TINY, _HUGE = 1e-30, 1e30
"""A minimiser may try a division by zero or a root of less, and must get a finite answer."""
UNDEFINED = "divides by zero, takes the root of a negative number, or has a part beyond 1e±30"
"""Why a formula is not `Formula.is_defined`."""


def _quotient(a: float, b: float) -> tuple[float, float, float]:
    b = math.copysign(max(abs(b), _TINY), b)
    return a / b, 1 / b, -a / b / b


def _power(a: float, b: float) -> tuple[float, float, float]:
    a = a if a < -_TINY and b.is_integer() else max(a, _TINY)
    logarithm = math.log(abs(a))
    sign = -1 if a < 0 and b % 2 else 1
    value = sign * math.exp(min(b * logarithm, math.log(_HUGE)))
    return value, b * value / a, value * logarithm


class Operation(NamedTuple):
    """`apply` takes a and b to a finite result, and to its derivatives in a and in b.

    `exact` gives the result alone, and raises where there is none.
    """

    apply: Callable[[float, float], tuple[float, float, float]]
    exact: Callable[[float, float], float]


_OPERATIONS: dict[type[ast.AST], Operation] = {
    ast.Add: Operation(lambda a, b: (a + b, 1, 1), operator.add),
    ast.Sub: Operation(lambda a, b: (a - b, 1, -1), operator.sub),
    ast.Mult: Operation(lambda a, b: (a * b, b, a), operator.mul),
    ast.Div: Operation(_quotient, operator.truediv),
    ast.Pow: Operation(_power, math.pow),
}
Step = float | str | Operation
"""A number or the name of a parameter, which goes on the stack; or what joins the top two."""


class Formula(NamedTuple):
    """A factor on a whole template that is a function of several parameters."""

    steps: tuple[Step, ...]

    @property
    def parameters(self) -> list[str]:
        """Their names, each once."""
        return list(dict.fromkeys(step for step in self.steps if isinstance(step, str)))

    def at(self, values: Sequence[float]) -> tuple[float, Array]:
        """Its value and its gradient, given the values of its `parameters`."""
        places = {name: place for place, name in enumerate(self.parameters)}
        unit, constant = np.eye(len(places)), np.zeros(len(places))
        stack: list[tuple[float, Array]] = []
        for step in self.steps:
            if isinstance(step, Operation):
                (b, of_b), (a, of_a) = stack.pop(), stack.pop()
                value, by_a, by_b = step.apply(a, b)
                stack.append((min(max(value, -_HUGE), _HUGE), by_a * of_a + by_b * of_b))
            elif isinstance(step, str):
                stack.append((float(values[places[step]]), unit[places[step]]))
            else:
                stack.append((step, constant))
        return stack.pop()

    def value(self, values: Mapping[str, float]) -> float:
        """Its value alone, given those of the parameters by name."""
        value, _ = self.at([values[name] for name in self.parameters])
        return value

    def is_defined(self, values: Mapping[str, float]) -> bool:
        """Whether `value` is the true one here, and not what stands in to keep it finite."""
        stack: list[float] = []
        for step in self.steps:
            if isinstance(step, Operation):
                b, a = stack.pop(), stack.pop()
                try:
                    stack.append(step.exact(a, b))
                except (ArithmeticError, ValueError):
                    return False
            else:
                stack.append(float(values[step]) if isinstance(step, str) else step)
            if not abs(stack[-1]) < _HUGE:
                return False
        return math.isclose(stack.pop(), self.value(values), rel_tol=1e-6, abs_tol=1e-9)


class Parsed(NamedTuple):
    """A formula, and whether a division of whole numbers in it lost its remainder."""

    formula: Formula
    is_truncated: bool


def parse_formula(text: str, arguments: Sequence[tuple[str, Formula]]) -> Parsed:
    """Read a formula as RooFit writes it. ``@0`` and its own name both mean the first argument.

    Raises:
        InputError: It holds something else than arithmetic.
    """
    spelled = text.replace("^", "**").replace("TMath::Power", "pow").replace("TMath::Sqrt", "sqrt")
    known = dict(arguments) | {f"_{i}": formula for i, (_, formula) in enumerate(arguments)}
    translator = _Translator(known)
    try:
        with warnings.catch_warnings(action="ignore"):  # Python has its own views on odd text.
            tree = ast.parse(re.sub(r"@(?=\d)", "_", spelled), mode="eval")
        steps = translator.steps(tree.body)
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            "can't be read. Check its brackets, and write it without spaces."
        ) from None
    return Parsed(Formula(steps), translator.is_truncated)


class _Translator:
    """Turns a tree into steps. As in C++, which RooFit compiles it to, 1/2 is 0."""

    def __init__(self, arguments: Mapping[str, Formula]) -> None:
        self._arguments = arguments
        self.is_truncated = False

    def steps(self, node: ast.expr) -> tuple[Step, ...]:
        result = self._translate(node)
        return (float(result),) if isinstance(result, int) else result

    def _translate(self, node: ast.expr) -> int | tuple[Step, ...]:
        """The steps, or a whole number as long as only those are involved."""
        match node:
            case ast.Constant(value=int() as number) if not isinstance(number, bool):
                return number
            case ast.Constant(value=float() as number) if math.isfinite(number):
                return (number,)
            case ast.Name(id=name):
                if name not in self._arguments:
                    raise InputError(f"has no argument {re.sub(r'^_', '@', name)[:80]}.")
                return self._arguments[name].steps
            case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign, operand=operand):
                return self._joined(ast.Constant(0), _SIGNS[type(sign)], operand)
            case ast.BinOp(left=left, op=symbol, right=right) if type(symbol) in _OPERATIONS:
                return self._joined(left, type(symbol), right)
            case ast.Call(func=ast.Name(id="pow"), args=[base, exponent], keywords=[]):
                return self._joined(base, ast.Pow, exponent)
            case ast.Call(func=ast.Name(id="sqrt"), args=[base], keywords=[]):
                return self._joined(base, ast.Pow, ast.Constant(0.5))
        raise InputError("holds more than arithmetic.")

    def _joined(
        self, left: ast.expr, symbol: type[ast.AST], right: ast.expr
    ) -> int | tuple[Step, ...]:
        a, b = self._translate(left), self._translate(right)
        if isinstance(a, int) and isinstance(b, int) and symbol is not ast.Pow:
            if symbol is ast.Div and not b:
                raise InputError("divides by zero.")
            value, _, _ = _OPERATIONS[symbol].apply(float(a), float(b))
            self.is_truncated |= not value.is_integer()
            return int(value)
        steps: list[Step] = []
        for operand in (a, b):
            steps += [float(operand)] if isinstance(operand, int) else operand
        if len(steps) >= MOST_STEPS:
            raise InputError(f"has over {MOST_STEPS:,} numbers, parameters and operations.")
        return (*steps, _OPERATIONS[symbol])


_SIGNS: dict[type[ast.AST], type[ast.AST]] = {ast.UAdd: ast.Add, ast.USub: ast.Sub}
