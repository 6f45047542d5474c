"""The gradient filter: each cloudy pixel's local radiative centre, where its cloud is thickest.

Wolf et al. 2013, the cloud type's slides "Mathematical Description".
"""

from typing import NamedTuple

import numpy as np

from ..compute.kernel import MISSING, Categories, Floats, Integers, broadcast_like, kernel
from ..compute.lanes import anywhere, columns_of, each_run, in_run, only, where
from ..compute.stage import Window, stage

REACH = 100  # steps, and so lines of context: every pixel sees a window of 201 lines
THICK_EMISSIVITY = 0.7
_COLUMN_BITS = 16


class GradientFields(NamedTuple):
    """What the walk climbs, and what it brings back. The line buffer holds only this."""

    emissivity: Floats
    verdicts: Categories  # what a cloud would tell the type tree as a centre; missing where there is none


class RadiativeCentre(NamedTuple):
    """The way from a pixel to its centre, and the verdicts there."""

    lines_away: Categories
    columns_away: Categories
    verdicts: Categories


@stage(context=REACH)
def find_centres(around: Window[GradientFields]) -> RadiativeCentre:
    """Each cloudy pixel's local radiative centre."""
    lines, columns = around.fields.emissivity.shape
    shape = lines - 2 * around.context, columns
    centre = RadiativeCentre._make(np.empty(shape, np.int8) for _ in RadiativeCentre._fields)
    _find_centres(around.fields, around.context, np.empty((lines, columns), np.int32), centre)
    return centre


@kernel
def _find_steps(emissivity: Floats, y: int, out: Integers) -> None:
    """For one line, the step to each pixel's highest neighbour, or 0 if none is higher or the cloud is thick."""
    columns = emissivity.shape[1]
    for _, x in each_run((1, columns)):
        own = best = emissivity[y, x]
        step = 0
        for neighbour in range(9):
            down, right = neighbour // 3 - 1, neighbour % 3 - 1
            inside = (columns_of(x) + right >= 0) & (columns_of(x) + right < columns)
            there = emissivity[y + down, only(x, inside) + right]
            best, step = where(inside & (there > best), (there, (down << _COLUMN_BITS) + right), (best, step))
        out[y, x] = where(own >= THICK_EMISSIVITY, 0, step)


@kernel
def _find_centres(landscape: GradientFields, context: int, steps: Integers, out: RadiativeCentre) -> None:
    """Walk from each cloudy pixel until there is no step or the reach is spent.

    A place is a line and a column in one number. Few walks are long, so a line gets its `steps` only when one nears it.
    """
    first, stop = context, context + len(out.lines_away)
    for own_line in range(first, stop):
        _find_steps(landscape.emissivity, own_line, steps)
    for y, x in each_run(out.lines_away.shape):
        own_line, verdicts = y + context, landscape.verdicts[y + context, x]
        cloudy = in_run(x) & (verdicts != MISSING)
        line, column = broadcast_like(own_line, columns_of(x)), columns_of(x)
        step = where(cloudy, steps[own_line, x], 0)
        walks = anywhere(step != 0)
        for _ in range(REACH * walks):
            place = (line << _COLUMN_BITS) + column + step
            line, column = place >> _COLUMN_BITS, place & (1 << _COLUMN_BITS) - 1
            while anywhere(line < first) and first > 1:
                first -= 1
                _find_steps(landscape.emissivity, first, steps)
            while anywhere(line >= stop) and stop < len(steps) - 1:
                _find_steps(landscape.emissivity, stop, steps)
                stop += 1
            step = where(step != 0, steps[line, column], 0)
            if not anywhere(step != 0):
                break
        if walks:
            verdicts = landscape.verdicts[line, column]
        found = line - own_line, column - columns_of(x), verdicts
        out.lines_away[y, x], out.columns_away[y, x], out.verdicts[y, x] = where(
            cloudy, found, (MISSING, MISSING, MISSING)
        )
