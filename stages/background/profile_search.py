"""Where in a pixel's column a profile has a given value."""

import math

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros

from ..compute.kernel import kernel, lerp
from ..compute.lanes import LANES, Which, anywhere, as_bits, each_run, in_run, least_of_lanes, where
from .atmosphere import Column, at_level, on_level
from .weather import LEVELS

_Point = tuple[float, float]  # a fractional level, and a profile's value there
_ROUNDING = 1e-5  # by which a blend may seem to lie beyond its nodes


@kernel
def level_of_value(column: Column, field: int, value: float, top: float, bottom: float, upward: bool) -> float:
    """Where a positive profile that falls with height has `value`, between two fractional levels.

    An inversion gives several answers. The search takes the first that it meets on its way up from
    the bottom or down from the top. With none, it takes the top or the profile's greatest value.
    """
    ends = (top, at_level(column, field, top)), (bottom, at_level(column, field, bottom))
    (start, at_start), (end, at_end) = where(upward, (ends[1], ends[0]), ends)
    rising, step = value > at_start, -1 if upward else 1
    sought = searching = rising | ((value < at_start) & upward)
    reached = math.floor(end) if upward else math.ceil(end)
    levels = _levels_to_try(column, field, value, rising, sought & ~rising) & _levels_between(top, bottom)
    while levels:
        level = 63 - leading_zeros(levels) if upward else trailing_zeros(levels)
        there = on_level(column, field, level)
        passed = searching & (level > top) & (level < bottom) & where(rising, there >= value, there <= value)
        reached, searching, levels = where(passed, level, reached), searching & ~passed, levels ^ 1 << level
        if not anywhere(searching):
            break
    searching &= where(rising, at_end < value, at_end > value)

    after = _between(ends, reached, on_level(column, field, min(max(reached, 0), LEVELS - 1)))
    before = _between(ends, reached - step, on_level(column, field, min(max(reached - step, 0), LEVELS - 1)))
    found = where(sought, lerp(before[0], after[0], (value - before[1]) / (after[1] - before[1])), start)
    if anywhere(searching & rising):
        found = where(searching & rising, _greatest(column, field, ends, upward), found)
    return where(searching & ~rising, top, found)


@kernel
def _levels_between(top: float, bottom: float) -> int:
    """A bit for each level that lies between these for any pixel."""
    first, last = int(least_of_lanes(max(0.0, top))), -int(least_of_lanes(-min(LEVELS - 1.0, bottom)))
    return (2 << last) - 1 >> first + 1 << first + 1


@kernel
def _levels_to_try(column: Column, field: int, value: float, rising: Which, falling: Which) -> int:
    """A bit for each level at which the profile may have risen or fallen to any pixel's value.

    A blend lies between its nodes, so their rows tell for all levels at once.
    """
    nodes, (a, b, c, d), _ = column
    least = (1.0 - _ROUNDING) * least_of_lanes(where(rising, value, np.inf))
    most = -(1.0 + _ROUNDING) * least_of_lanes(where(falling, -value, np.inf))
    bits = shift = 0
    for __, at in each_run((1, LEVELS)):
        first, second, third, fourth = (
            nodes[a, field, at],
            nodes[b, field, at],
            nodes[c, field, at],
            nodes[d, field, at],
        )
        highest, lowest = max(max(first, second), max(third, fourth)), min(min(first, second), min(third, fourth))
        bits, shift = bits | as_bits(in_run(at) & ((highest >= least) | (lowest <= most))) << shift, shift + LANES
    return bits


@kernel
def _greatest(column: Column, field: int, ends: tuple[_Point, _Point], upward: bool) -> float:
    """The first level at which the profile is greatest."""
    (top, _), (bottom, _) = ends
    (greatest, last), levels = where(upward, (ends[1], ends[0]), ends), _levels_between(top, bottom)
    while levels:
        level = 63 - leading_zeros(levels) if upward else trailing_zeros(levels)
        there = on_level(column, field, level)
        greater = (level > top) & (level < bottom) & (there > greatest[1])
        greatest, levels = where(greater, (float(level), there), greatest), levels ^ 1 << level
    return where(last[1] > greatest[1], last[0], greatest[0])


@kernel
def _between(ends: tuple[_Point, _Point], level: int, value: float) -> _Point:
    """A level and the profile's value there, or the top or bottom if it lies beyond that."""
    top, bottom = ends
    return where(level <= top[0], top, where(level >= bottom[0], bottom, (float(level), value)))
