"""Observed and computed temperatures of the clear, open sea. Their difference shows a bad calibration or forecast."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..background.clear_sky import ClearSky
from ..background.screening import LIMITS, Observations
from ..background.surface import Surface, SurfaceClass
from ..compute.kernel import kernel, known
from ..compute.lanes import Which, anywhere, each_run, how_many, sum_of_lanes, where
from ..compute.stage import stage
from ..physics.channels import T37, THERMAL_BANDS
from .bayes import Mask, MaskLevel

DARK_ZENITH = 95.0  # the computed 3.7 um temperature has no sunlight in it
_LEAST_COS_VIEW = math.cos(math.radians(LIMITS.quantitative_view_zenith))


class ClearSeaSums(NamedTuple):
    """Counts and sums by thermal band. Temperatures are whole mK, so the order of summing cannot show."""

    pixels: NDArray[np.int64]
    observed: NDArray[np.int64]
    computed: NDArray[np.int64]

    @classmethod
    def none(cls) -> "ClearSeaSums":
        return cls(*np.zeros((3, THERMAL_BANDS), np.int64))


@stage()
def sum_clear_sea(observed: Observations, surface: Surface, clear: ClearSky, mask: Mask) -> ClearSeaSums:
    sums = ClearSeaSums.none()
    _sum_clear_sea(observed, surface, clear, mask, sums)
    return sums


@kernel
def _sum_clear_sea(observed: Observations, surface: Surface, clear: ClearSky, mask: Mask, out: ClearSeaSums) -> None:
    for y, x in each_run(mask.level.shape):
        chosen = (mask.level[y, x] == MaskLevel.CLEAR) & (surface.kind[y, x] == SurfaceClass.DEEP_OCEAN)
        if not anywhere(chosen):
            continue
        chosen &= observed.cos_view[y, x] > _LEAST_COS_VIEW
        for band in range(THERMAL_BANDS):
            seen, expected = observed.temperature[y, band, x], clear.temperature[y, band, x]
            counts = chosen & known(seen + expected) & ((band != T37) | (observed.solar_zenith[y, x] > DARK_ZENITH))
            out.pixels[band] += how_many(counts)
            out.observed[band] += _millikelvins(seen, counts)
            out.computed[band] += _millikelvins(expected, counts)


@kernel
def _millikelvins(temperature: float, among: Which) -> int:
    """Their sum, which float32 holds exactly."""
    return int(sum_of_lanes(where(among, int(1000.0 * temperature + 0.5), 0)))
