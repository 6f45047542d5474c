"""A granule's summary statistics, and the ways in which it was degraded."""

import math
from typing import NamedTuple

import numpy as np

from ..stages.catalogue import Category, Quantity, Variable
from ..stages.kernel import Floats, each_pixel, kernel
from ..stages.screening import PixelFlag

# The other flags are part of every ordinary pass.
_DEGRADATIONS = {
    PixelFlag.CLIMATOLOGY: "no forecast, so climatology was used",
    PixelFlag.GEOLOCATION_UNUSABLE: "pixels without usable geolocation",
    PixelFlag.INPUT_OUT_OF_RANGE: "input out of range",
    PixelFlag.CALIBRATION_UNUSABLE: "pixels with unusable calibration",
    PixelFlag.OUTPUT_OUT_OF_RANGE: "output out of range",
}


class Tally(NamedTuple):
    """Pixel counts of a granule."""

    valid: int = 0
    cloudy: int = 0
    day: int = 0
    sunlit: int = 0  # with the sun high enough for the solar bands to be used
    lost: int = 0  # in scans missing between two that came

    def plus(self, other: "Tally") -> "Tally":
        return Tally(*(a + b for a, b in zip(self, other, strict=True)))

    @property
    def day_or_night(self) -> str:
        return "night" if not self.day else "day" if self.day == self.valid else "both"


def degradations(tally: Tally, flags_seen: int, missing_bands: list[str]) -> list[str]:
    causes = [cause for flag, cause in _DEGRADATIONS.items() if flags_seen & flag]
    if tally.lost:
        causes.append("scans lost")
    if not tally.valid:
        causes.append("no valid pixel")
    elif missing_bands:
        causes.append(f"no band at {', '.join(missing_bands)} um")
    return causes


def statistics(variable: Variable, values: np.ndarray) -> dict[str, object]:
    """As attributes: the range and mean of a quantity, or how many pixels have each code."""
    if isinstance(variable, Quantity):
        count, total, least, most = _summarise(values)
        if count:
            return {
                "actual_range": np.array([least, most], np.float32),
                "mean": np.float32(total / count),
                "valid_count": np.int32(count),
            }
    elif isinstance(variable, Category) and not variable.bits:
        return {"flag_counts": np.array([np.count_nonzero(values == int(code)) for code in variable.codes], np.int32)}
    return {}


@kernel
def _summarise(values: Floats) -> tuple[int, float, float, float]:
    count, total, least, most = 0, 0.0, np.inf, -np.inf
    for y, x in each_pixel(values.shape):
        value = values[y, x]
        if not math.isnan(value):
            count, total, least, most = count + 1, total + value, min(least, value), max(most, value)
    return count, total, least, most
