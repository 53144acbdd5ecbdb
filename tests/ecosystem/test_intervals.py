"""The exact engine is exact only if its bounds hold everywhere in their box."""

import itertools

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecosystem.evaluation import Definitions, Scope
from ecosystem.expressions import COMPARISONS, NEGATE, Call, Name, Number, parse
from ecosystem.functions import ARITY, Curve
from ecosystem.kernels.intervals import bound
from ecosystem.program import compile_program

CURVES = {
    "hump": Curve((-1, 0, 1, 2.5), (0, 3, -2, 1)),
    "stairs": Curve((-1, 0, 1, 2.5), (0, 3, -2, 1), stepped=True),
}
DEFINITIONS = Definitions({}, CURVES)
FUNCTIONS = {
    name: fewest for name, (fewest, _) in ARITY.items() if name not in ("initial", "total")
}
FUNCTIONS |= dict.fromkeys([*"+-*/^", *COMPARISONS, "and", "or"], 2)
FUNCTIONS |= dict.fromkeys([NEGATE, "not", *CURVES], 1)

numbers = st.integers(-16, 16).map(lambda n: n / 4)
trees = st.recursive(
    st.sampled_from([Name("x"), Name("y")]) | numbers.map(Number),
    lambda inner: st.sampled_from(sorted(FUNCTIONS)).flatmap(
        lambda name: st.tuples(*[inner] * FUNCTIONS[name]).map(lambda args: Call(name, args))
    ),
    max_leaves=6,
)
sides = st.tuples(numbers, numbers).map(sorted)


@numba.njit
def _bound(code, lows, highs):
    bound(code, len(code), lows, highs)


def bounds(tree, x, y):
    program = compile_program(DEFINITIONS, ["x", "y"], [tree])
    lows, highs = (program.registers(Scope(DEFINITIONS, {})) for _ in range(2))
    lows[:2], highs[:2] = zip(x, y, strict=True)
    _bound(program.code, lows, highs)
    return lows[program.outputs[0]], highs[program.outputs[0]]


def assert_bounded(tree, x, y):
    low, high = bounds(tree, x, y)
    if np.isfinite([low, high]).all():
        grid = np.meshgrid(*[np.r_[np.arange(a, b, 1 / 8), b] for a, b in (x, y)])
        values = Scope(DEFINITIONS, dict(zip("xy", grid, strict=True))).value(tree)
        slack = 1e-12 * max(abs(low), abs(high), 1)
        assert np.all((values >= low - slack) & (values <= high + slack)), (tree, x, y)


@pytest.mark.slow
def test_every_function_is_bounded_on_boxes_of_every_sign():
    boxes = [(-4, -1), (-2, 0), (-1.5, 3), (0, 0), (0, 1), (0.25, 0.75), (2, 2), (1, 8)]
    for name, count in FUNCTIONS.items():
        tree = Call(name, (Name("x"), Name("y"), Name("x"))[:count])
        for x, y in itertools.product(boxes, boxes if count > 1 else boxes[:1]):
            assert_bounded(tree, x, y)


@pytest.mark.slow
@settings(max_examples=200)
@given(trees, sides, sides)
def test_any_expression_stays_within_its_bounds(tree, x, y):
    assert_bounded(tree, x, y)


def test_bounds_are_tight_where_each_name_comes_once():
    assert bounds(parse("2 * x / (1 + y)"), (1, 3), (0, 1)) == (1, 6)
    assert bounds(parse("hump(x)"), (-0.5, 0.5), (0, 0)) == (0.5, 3)
    assert bounds(parse("sin(x)"), (1, 5), (0, 0)) == (-1, 1)


def test_a_value_that_may_be_undefined_is_marked_even_behind_a_curve():
    assert np.isnan(bounds(parse("hump(x / y)"), (0, 1), (0, 1))).all()
