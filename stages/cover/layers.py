"""Cloud cover around each pixel: in total, by the level of the top, and in NOAA's five flight-level layers."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.thickness import Base
from ..compute.boxes import box_sum
from ..compute.kernel import MISSING, Categories, Floats, Integers, kernel, known, unset_floats
from ..compute.lanes import each_run, where
from ..compute.stage import Window, stage
from ..height.solver import Height
from ..mask.bayes import Mask, MaskBinary

BOX_KM = 10.0
MOST_REACH = 7  # pixels each way, so that a box's counts fit in a byte
FEWEST_PIXELS = 3
LEVEL_BORDERS = (680.0, 440.0)  # hPa, ISCCP's
FLIGHT_BORDERS = (843.1, 696.8, 506.0, 392.7)  # hPa of 5, 10, 18 and 24 thousand feet in the standard atmosphere


class Level(IntEnum):
    LOW = 1
    MIDDLE = 2
    HIGH = 3


class FlightLayer(IntEnum):
    SURFACE_TO_FL050 = 1
    FL050_TO_FL100 = 2
    FL100_TO_FL180 = 4
    FL180_TO_FL240 = 8
    ABOVE_FL240 = 16


class CoverQuality(IntEnum):
    GOOD = 0
    NO_INPUT = 1
    BOX_INCOMPLETE = 2
    HEIGHTS_INCOMPLETE = 3


# A pixel's marks: a bit for each flight layer, then these.
_LOW, _MIDDLE, _HIGH, _CLOUDY, _VALID = range(len(FlightLayer), len(FlightLayer) + 5)
_FLIGHT_LAYERS = len(FlightLayer)
_WORDS = 3


class Footprint(NamedTuple):
    pixel_km: float


class LayerMarks(NamedTuple):
    bits: NDArray[np.uint16]


class CoverLayers(NamedTuple):
    total: Floats
    low: Floats
    middle: Floats
    high: Floats
    percentages: Categories  # flight layer, line, column
    occupied: Categories
    quality: Categories


@stage()
def mark_layers(mask: Mask, top: Height, base: Base) -> LayerMarks:
    """Bits for each pixel: the flight layers from its base to its top, and the level of its top.

    The levels are those of Wolf et al. 2013, slide "Physical Description: Cloud Layer".
    """
    marks = LayerMarks(np.empty(mask.binary.shape, np.uint16))
    _mark(mask.binary, top.pressure, base.pressure, marks.bits)
    return marks


@stage(context=MOST_REACH)
def count_cover(around: Window[LayerMarks], own: LayerMarks, footprint: Footprint) -> CoverLayers:
    """The share of a box of about 10 km around each pixel that has each mark."""
    reach, shape = box_reach(footprint.pixel_km), own.bits.shape
    marks = around.fields.bits[MOST_REACH - reach : shape[0] + MOST_REACH + reach]
    _spread_marks(marks, words := np.empty((_WORDS, *marks.shape), np.int32))
    counts = tuple(box_sum(word, reach) for word in words)
    floats, categories = [unset_floats(*shape) for _ in range(4)], [np.empty(shape, np.int8) for _ in range(2)]
    cover = CoverLayers._make([*floats, np.empty((_FLIGHT_LAYERS, *shape), np.int8), *categories])
    _share_out(counts, own.bits, (2 * reach + 1) ** 2, cover)
    return cover


def box_reach(pixel_km: float) -> int:
    return min(max(int(BOX_KM / 2 / pixel_km), 1), MOST_REACH)


@kernel
def level_index(pressure: float) -> int:
    """0 for low, 1 for middle, 2 for high."""
    return int(pressure < LEVEL_BORDERS[0]) + int(pressure < LEVEL_BORDERS[1])


@kernel
def _mark(binary: Categories, tops: Floats, bases: Floats, out: Integers) -> None:
    for y, x in each_run(out.shape):
        top, highest, lowest = tops[y, x], 0, 0
        base = where(known(bases[y, x]), bases[y, x], top)
        for border in FLIGHT_BORDERS:
            highest, lowest = highest + (top < border), lowest + (base < border)
        layers = where(known(top), (2 << highest) - (1 << lowest) | 1 << _LOW + level_index(top), 0)
        out[y, x] = layers | (binary[y, x] == MaskBinary.CLOUDY) << _CLOUDY | (binary[y, x] != MISSING) << _VALID


@kernel
def _spread_marks(marks: Integers, out: Integers) -> None:
    """Put each mark in a byte of its own, four to a word, so that one sum counts four marks."""
    for y, x in each_run(marks.shape):
        for word in range(_WORDS):
            four = marks[y, x] >> 4 * word & 15
            out[word, y, x] = (four | four << 7 | four << 14 | four << 21) & 0x01010101


@kernel
def _share_out(counts: tuple[Integers, ...], marks: Integers, box_pixels: int, out: CoverLayers) -> None:
    def count(mark: int, y: int, x: int) -> int:
        return int(counts[mark // 4][y, x] >> 8 * (mark % 4) & 255)

    for y, x in each_run(marks.shape):
        valid, seen = marks[y, x] >> _VALID != 0, count(_VALID, y, x)
        enough = valid & (seen >= FEWEST_PIXELS)
        # A hair over the share, or a whole box could be rounded down to less than 1.
        each = where(enough, (1.0 + 1e-6) / seen, np.nan)
        cloudy, low, middle, high = count(_CLOUDY, y, x), count(_LOW, y, x), count(_MIDDLE, y, x), count(_HIGH, y, x)
        out.total[y, x], out.low[y, x] = min(each * cloudy, 1.0), min(each * low, 1.0)
        out.middle[y, x], out.high[y, x] = min(each * middle, 1.0), min(each * high, 1.0)
        for layer in range(_FLIGHT_LAYERS):
            out.percentages[layer, y, x] = where(enough, int(100.0 * each * count(layer, y, x) + 0.5), MISSING)
        out.occupied[y, x] = where(valid, marks[y, x] & (1 << _FLIGHT_LAYERS) - 1, MISSING)
        quality = where(seen < box_pixels, CoverQuality.BOX_INCOMPLETE, CoverQuality.GOOD)
        quality = where(low + middle + high < cloudy, CoverQuality.HEIGHTS_INCOMPLETE, quality)
        out.quality[y, x] = where(enough, quality, CoverQuality.NO_INPUT)
