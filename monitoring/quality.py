"""A granule's summary statistics, and the ways in which it was degraded."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..stages.catalogue import Category, Product, Quantity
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


def statistics(product: Product, arrays: Mapping[str, np.ndarray]) -> dict[str, dict[str, object]]:
    """Attributes by variable: the range and mean of a quantity, or how many pixels have each code."""
    found: dict[str, dict[str, object]] = {}
    for variable in product.variables:
        values = arrays[variable.name]
        if isinstance(variable, Quantity) and (known := values[~np.isnan(values)]).size:
            found[variable.name] = {
                "actual_range": np.array([known.min(), known.max()]),
                "mean": np.float32(known.mean(dtype=np.float64)),
                "valid_count": np.int32(known.size),
            }
        elif isinstance(variable, Category) and not variable.bits:
            counts = [np.count_nonzero(values == int(code)) for code in variable.codes]
            found[variable.name] = {"flag_counts": np.array(counts, np.int32)}
    return found
