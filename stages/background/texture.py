"""How a pixel stands among its 3 x 3 neighbours."""

import math
from typing import NamedTuple

import numpy as np

from ..compute.kernel import Floats, kernel, known, missing_floats, ramp, unset_floats
from ..compute.lanes import each_run, where
from ..compute.stage import Window, stage
from ..physics.channels import R065, T11, T12, T85
from .screening import Observations

FEWEST_NEIGHBOURS = 4  # a corner has four, itself included
UNIFORM = (3.0, 1.0)  # K of deviation at 11 um, over which a box comes to count as uniform


class Texture(NamedTuple):
    below_warmest_11: Floats
    deviation_11: Floats
    above_darkest_065: Floats
    deviation_065: Floats
    deviation_split: Floats  # of 11 - 12 um
    deviation_85: Floats  # of 11 - 8.5 um
    above_mean_split: Floats
    above_mean_85: Floats


class TextureBands(NamedTuple):
    """What the boxes are taken of. The line buffer holds only this."""

    temperature: Floats  # by thermal band
    red: Floats


class BoxStatistics(NamedTuple):
    above_least: Floats
    deviation: Floats
    above_mean: Floats


@stage()
def select_texture_bands(observed: Observations) -> TextureBands:
    """The fields that a pixel's neighbours must give."""
    return TextureBands(observed.temperature, observed.reflectance[:, R065])


@stage(context=1)
def measure_texture(around: Window[TextureBands]) -> Texture:
    """Statistics of each pixel's 3 x 3 box, for the mask's uniformity tests and the height's noise."""
    lines, columns = around.fields.red.shape
    texture = Texture(*unset_floats(len(Texture._fields), lines - 2, columns))
    _measure_texture(around.fields, missing_floats(4, 3, columns + 2), texture)
    return texture


def spread_of(field: Floats) -> BoxStatistics:
    """The 3 x 3 statistics of a field, for all but its first and last line."""
    lines, columns = field.shape
    framed = unset_floats(lines, columns + 2)
    framed[:, 1:-1], framed[:, 0], framed[:, -1] = field, np.nan, np.nan
    spread = BoxStatistics(*(unset_floats(lines - 2, columns) for _ in BoxStatistics._fields))
    _measure(framed, spread)
    return spread


@kernel
def _measure(framed: Floats, out: BoxStatistics) -> None:
    for y, x in each_run(out.deviation.shape):
        out.above_least[y, x], out.deviation[y, x], out.above_mean[y, x] = box_statistics(framed, (y, y + 1, y + 2), x)


@kernel
def _measure_texture(bands: TextureBands, framed: Floats, out: Texture) -> None:
    """`framed` holds the last three lines of the four quantities, between two missing columns."""
    for line in range(len(bands.red)):
        for __, x in each_run((1, bands.red.shape[1])):
            window, row = bands.temperature[line, T11, x], line % 3
            framed[0, row, x + 1], framed[1, row, x + 1] = -window, bands.red[line, x]
            framed[2, row, x + 1] = window - bands.temperature[line, T12, x]
            framed[3, row, x + 1] = window - bands.temperature[line, T85, x]
        y, rows = line - 2, ((line + 1) % 3, (line + 2) % 3, line % 3)
        for __, x in each_run((int(y >= 0), bands.red.shape[1])):
            out.below_warmest_11[y, x], out.deviation_11[y, x], _ = box_statistics(framed[0], rows, x)
            out.above_darkest_065[y, x], out.deviation_065[y, x], _ = box_statistics(framed[1], rows, x)
            _, out.deviation_split[y, x], out.above_mean_split[y, x] = box_statistics(framed[2], rows, x)
            _, out.deviation_85[y, x], out.above_mean_85[y, x] = box_statistics(framed[3], rows, x)


@kernel
def box_statistics(framed: Floats, rows: tuple[int, int, int], x: int) -> tuple[float, float, float]:
    """How far a pixel is above the least of its box, the box's deviation, and how far it is above the mean."""
    centre = framed[rows[1], x + 1]
    count, total, squares, least = 0, 0.0, 0.0, 0.0
    for neighbour in range(9):
        difference = framed[rows[neighbour // 3], x + neighbour % 3] - centre
        count += known(difference)
        difference = where(known(difference), difference, 0.0)
        total, squares, least = total + difference, squares + difference * difference, min(least, difference)
    found = -least, math.sqrt(max(squares / count - (total / count) ** 2, 0.0)), -total / count
    return where(count >= FEWEST_NEIGHBOURS, found, (np.nan, np.nan, np.nan))


@kernel
def steady_differences(texture: Texture, y: int, x: int, split: float, third: float) -> tuple[float, float]:
    """The two band differences, averaged over 3 x 3 in uniform cloud against noise and detector stripes."""
    share = ramp(texture.deviation_11[y, x], *UNIFORM)
    noise_split, noise_third = share * texture.above_mean_split[y, x], share * texture.above_mean_85[y, x]
    return split - where(known(noise_split), noise_split, 0.0), third - where(known(noise_third), noise_third, 0.0)
