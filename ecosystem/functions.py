"""What each operator and function means, on numbers or arrays.

An undefined value (NaN) spreads through everything but the branch of `if` that is not taken, so
that it reaches a rate and is reported there.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from ecosystem.expressions import NEGATE, Call, Expr, call

Value = Any  # a float, or an array of them


@dataclass(frozen=True)
class Curve:
    """A lookup table, held flat beyond its ends: straight lines between points, or steps."""

    x: tuple[float, ...]
    y: tuple[float, ...]
    stepped: bool = False

    def __call__(self, at: Value) -> Value:
        if not self.stepped:
            return np.interp(at, self.x, self.y)
        step = np.maximum(np.searchsorted(self.x, at, side="right") - 1, 0)
        return np.where(np.isnan(at), np.nan, np.take(self.y, step))[()]


def anywhere(condition: Value) -> bool:
    """As `np.any`, but quick for a single number."""
    return bool(condition.any() if isinstance(condition, np.ndarray) else condition)


def where(condition: Value, then: Value, otherwise: Value) -> Value:
    """As `np.where`, but quick for a single condition."""
    if isinstance(condition, np.ndarray):
        return np.where(condition, then, otherwise)
    return then if condition else otherwise


def _comparison(test: np.ufunc) -> Callable[[Value, Value], Value]:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))[()]


def _choose(condition: Value, then: Value, otherwise: Value) -> Value:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, then, otherwise))[()]


def _over_all(pairwise: np.ufunc) -> Callable[..., Value]:
    return lambda *values: reduce(pairwise, values)


# Each has a compiled twin in kernels/evaluate.py, and bounds in kernels/intervals.py.
PRIMITIVES: dict[str, Callable[..., Value]] = {
    "+": _over_all(np.add),
    "*": _over_all(np.multiply),
    "-": np.subtract,
    "/": np.divide,
    "^": np.power,
    "min": _over_all(np.minimum),
    "max": _over_all(np.maximum),
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    "==": _comparison(np.equal),
    "if": _choose,
    "mod": np.mod,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "asin": np.arcsin,
    "atan": np.arctan,
    "tanh": np.tanh,
    "floor": np.floor,
}

# Everything else is shorthand for primitives, so that no engine needs to know it.
_SHORTHANDS: dict[str, Callable[..., Expr]] = {
    NEGATE: lambda a: call("-", 0, a),
    ">": lambda a, b: call("<", b, a),
    ">=": lambda a, b: call("<=", b, a),
    "!=": lambda a, b: call("-", 1, call("==", a, b)),
    "not": lambda a: call("==", a, 0),
    "and": lambda a, b: call("if", a, call("if", b, 1, 0), 0),
    "or": lambda a, b: call("if", a, 1, call("if", b, 1, 0)),
    "ln": lambda a: call("log", a),
    "log10": lambda a: call("/", call("log", a), float(np.log(10))),
    "tan": lambda a: call("/", call("sin", a), call("cos", a)),
    "acos": lambda a: call("-", np.pi / 2, call("asin", a)),
    "ceil": lambda a: call("-", 0, call("floor", call("-", 0, a))),
    "round": lambda a: call("floor", call("+", a, 0.5)),
    "clamp": lambda a, low, high: call("min", call("max", a, low), high),
}

# The fewest and most arguments of each function that a file may call.
ARITY: dict[str, tuple[int, float]] = {
    "min": (2, np.inf),
    "max": (2, np.inf),
    "if": (3, 3),
    "clamp": (3, 3),
    "mod": (2, 2),
} | dict.fromkeys(
    (
        *("abs", "sqrt", "exp", "log", "ln", "log10", "floor", "ceil", "round"),
        *("sin", "cos", "tan", "asin", "acos", "atan", "tanh", "initial", "total"),
    ),
    (1, 1),
)


def in_primitives(node: Call) -> Expr:
    """The call with its outermost shorthand, if it is one, spelt out."""
    shorthand = _SHORTHANDS.get(node.function)
    return shorthand(*node.arguments) if shorthand else node
