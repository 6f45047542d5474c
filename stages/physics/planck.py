"""The Planck function of a band.

radiance = c1 / (exp(c2 / (offset + slope T)) - 1), where offset and slope correct for band width.
"""

import math
from typing import NamedTuple

from ..compute.kernel import kernel
from ..compute.matrices import Matrix, Vector, scaled


class Planck(NamedTuple):
    c1: float
    c2: float
    offset: float
    slope: float


@kernel
def radiance(band: Planck, temperature: float) -> float:
    return band.c1 / (math.exp(band.c2 / (band.offset + band.slope * temperature)) - 1.0)


@kernel
def brightness_temperature(band: Planck, radiance: float) -> float:
    return band.c2 / band.slope / math.log(1.0 + band.c1 / radiance) - band.offset / band.slope


@kernel
def radiance_per_kelvin(band: Planck, temperature: float, radiance: float) -> float:
    """dB/dT, given a temperature and its radiance."""
    above, below = _slope_as_fraction(band, temperature, radiance)
    return above / below


@kernel
def kelvins_per_radiance(band: Planck, temperature: float, radiance: float) -> float:
    """dT/dB, given a temperature and its radiance."""
    above, below = _slope_as_fraction(band, temperature, radiance)
    return below / above


@kernel
def _slope_as_fraction(band: Planck, temperature: float, radiance: float) -> tuple[float, float]:
    return radiance * (radiance + band.c1) * (band.c2 * band.slope / band.c1), (
        band.offset + band.slope * temperature
    ) ** 2


@kernel
def three_radiances(bands: tuple[Planck, Planck, Planck], temperature: float) -> Vector:
    """Side by side, the processor works on all three at once."""
    return radiance(bands[0], temperature), radiance(bands[1], temperature), radiance(bands[2], temperature)


@kernel
def in_kelvins(bands: tuple[Planck, Planck, Planck], radiances: Vector, jacobian: Matrix) -> tuple[Vector, Matrix]:
    """Three bands' radiances and their Jacobian, as brightness temperatures and theirs."""
    (first, second, third), (a, b, c) = bands, radiances
    kelvins = brightness_temperature(first, a), brightness_temperature(second, b), brightness_temperature(third, c)
    return kelvins, (
        scaled(kelvins_per_radiance(first, kelvins[0], a), jacobian[0]),
        scaled(kelvins_per_radiance(second, kelvins[1], b), jacobian[1]),
        scaled(kelvins_per_radiance(third, kelvins[2], c), jacobian[2]),
    )
