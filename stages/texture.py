"""How a pixel stands among its 3 x 3 neighbours."""

import math
from typing import NamedTuple

import numpy as np

from .channels import R065, T11, T12, T85
from .kernel import Floats, each_pixel, kernel, missing_floats
from .screening import Observations
from .stage import Window, stage

FEWEST_NEIGHBOURS = 4  # a corner has four, itself included


class Texture(NamedTuple):
    below_warmest_11: Floats
    deviation_11: Floats
    above_darkest_065: Floats
    deviation_065: Floats
    deviation_split: Floats  # of 11 - 12 um
    deviation_85: Floats  # of 11 - 8.5 um


@stage(context=1)
def measure_texture(around: Window[Observations]) -> Texture:
    temperature, red = around.fields.temperature, around.fields.reflectance[:, R065]
    window = np.ascontiguousarray(temperature[:, T11])
    below_warmest, deviation = _contrast_and_deviation(-window)
    return Texture(
        below_warmest,
        deviation,
        *_contrast_and_deviation(np.ascontiguousarray(red)),
        _contrast_and_deviation(window - temperature[:, T12])[1],
        _contrast_and_deviation(window - temperature[:, T85])[1],
    )


def _contrast_and_deviation(field: Floats) -> tuple[Floats, Floats]:
    contrast, deviation = (missing_floats(len(field) - 2, field.shape[1]) for _ in range(2))
    _measure(field, contrast, deviation)
    return contrast, deviation


@kernel
def _measure(field: Floats, above_least: Floats, deviation: Floats) -> None:
    lines, columns = deviation.shape
    for y, x in each_pixel((lines, columns)):
        centre = field[y + 1, x]
        if math.isnan(centre):
            continue
        count, total, squares, least = 0, 0.0, 0.0, 0.0
        for column in range(max(x - 1, 0), min(x + 2, columns)):
            for line in range(3):
                difference = field[np.uint64(y + line), np.uint64(column)] - centre
                if not math.isnan(difference):
                    count += 1
                    total += difference
                    squares += difference * difference
                    least = min(least, difference)
        if count >= FEWEST_NEIGHBOURS:
            above_least[y, x] = -least
            deviation[y, x] = math.sqrt(max(squares / count - (total / count) ** 2, 0.0))
