"""A granule's summary statistics, and the ways in which it was degraded."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..config.sensors import SOLAR_ROLES, THERMAL_ROLES, Role, Sensor
from ..stages.background.screening import LIMITS, NOTHING_SEEN, Observations, PixelFlag
from ..stages.compute.kernel import Integers, kernel, known
from ..stages.compute.lanes import LANES, Which, anywhere, each_run, every_lane, in_run, where
from ..stages.mask.clear_sea import ClearSeaSums
from ..stages.phase.cloud_types import CloudPhase
from ..stages.physics.channels import SOLAR_BANDS, T11, T37

NOTABLE_GAP = 0.05  # of a band's pixels
NOTABLE_SHARE = 0.02  # of a granule's pixels; fires and the edges of a swath give fewer odd ones in any pass
TOO_COLD_FOR_37 = 215.0  # K at 11 um; the 3.7 um band's range ends at 203 K
LOW_SUN = 80.0  # degrees; under a lower sun, sunlit slopes and cloud sides pass the solar bands' range
DEEP_NIGHT = 110.0  # degrees; up to here, a line that is sunlit at its far end may have its daytime band on
CLOUDY_PHASES = {
    "liquid": CloudPhase.LIQUID_WATER,
    "supercooled": CloudPhase.SUPERCOOLED_WATER,
    "mixed_phase": CloudPhase.MIXED_PHASE,
    "ice": CloudPhase.ICE,
    "unknown_phase": CloudPhase.UNKNOWN,
}
_CHECKED_ROLES = (*SOLAR_ROLES, *THERMAL_ROLES)
_SPARE = {Role.PARTICLE_SIZE}  # used only when 1.6 um is absent
_OF_SOLAR_MASK = {Role.RED, Role.NEAR_INFRARED, Role.SNOW}
# The other flags are part of every ordinary pass.
_DEGRADATIONS = {
    PixelFlag.CLIMATOLOGY: "no forecast, so climatology was used",
    PixelFlag.GEOLOCATION_UNUSABLE: "pixels without usable geolocation",
    PixelFlag.INPUT_OUT_OF_RANGE: "input out of range",
    PixelFlag.CALIBRATION_UNUSABLE: "pixels with unusable calibration",
    PixelFlag.ECLIPSE: "solar eclipse, so sunlight was not used",
    PixelFlag.OUTPUT_OUT_OF_RANGE: "output out of range",
}


class Tally(NamedTuple):
    """Pixel counts of a granule."""

    valid: int = 0
    cloudy: int = 0
    day: int = 0
    lost: int = 0  # in scans missing between two that came
    input_out_of_range: int = 0
    output_out_of_range: int = 0
    out_of_sight: int = 0  # beyond the limb, or in the dark if only the solar mask is made

    def plus(self, other: "Tally") -> "Tally":
        return Tally(*(a + b for a, b in zip(self, other, strict=True)))

    @property
    def day_or_night(self) -> str:
        return "night" if not self.day else "day" if self.day == self.valid else "both"


class BandGaps:
    """Counts, for each band that a product uses, the pixels that should have it and do not."""

    def __init__(self, sensor: Sensor, thermal: bool) -> None:
        self._roles = {band.role for band in sensor.bands} & ({*Role} if thermal else _OF_SOLAR_MASK) - _SPARE
        self._patchy = {role.value for role in sensor.patchy}
        self._counts = np.zeros((2, len(_CHECKED_ROLES), LANES), np.int32)  # expected and missing
        self._shared = np.array([role in sensor.alternating for role in _CHECKED_ROLES])

    def add(self, observed: Observations) -> None:
        _count_gaps(observed, Role.WINDOW in self._roles, self._shared, self._counts)

    @property
    def lacks_a_band(self) -> bool:
        return bool(self.causes())

    def causes(self) -> list[str]:
        """Phrases that name the bands that are absent, and those with notable gaps."""
        counts = zip(_CHECKED_ROLES, *self._counts.sum(-1).tolist(), strict=True)
        shares = {role.value: missing / due for role, due, missing in counts if missing and role in self._roles}
        absent = [name for name, share in shares.items() if share == 1]
        patchy = [name for name, share in shares.items() if NOTABLE_GAP < share < 1 and name not in self._patchy]
        return [
            f"{words} at {', '.join(names)} um" for words, names in (("no band", absent), ("gaps", patchy)) if names
        ]


@kernel
def _has_band(observed: Observations, band: int, y: int, x: int) -> Which:
    if band < SOLAR_BANDS:
        return known(observed.reflectance[y, band, x])
    return known(observed.temperature[y, band - SOLAR_BANDS, x])


@kernel
def _count_gaps(observed: Observations, has_window: bool, shared: NDArray[np.bool_], out: Integers) -> None:
    """Count the pixels that should have each band, and those of them that lack it. `shared` bands take turns."""
    for y, x in each_run(observed.flags.shape):
        flags, window, zenith = observed.flags[y, x], observed.temperature[y, T11, x], observed.solar_zenith[y, x]
        valid = in_run(x) & known(window if has_window else observed.cos_view[y, x])
        valid &= flags & PixelFlag.ECLIPSE == 0  # there the bands are withheld, not lacking
        sunlit = valid & (zenith < LOW_SUN)
        has_shared: Which = False
        for band in range(len(shared)):
            if shared[band]:
                has_shared |= _has_band(observed, band, y, x)
        for band in range(0 if anywhere(sunlit) else SOLAR_BANDS, len(shared)):
            due = sunlit if band < SOLAR_BANDS else valid
            if band == SOLAR_BANDS + T11:
                due = in_run(x) & (flags & (NOTHING_SEEN | PixelFlag.GEOLOCATION_UNUSABLE.value) == 0)
            elif band == SOLAR_BANDS + T37:
                due &= window >= TOO_COLD_FOR_37
            if shared[band]:
                due &= sunlit | (zenith > DEEP_NIGHT)
            out[0, band, every_lane()] += due
            out[1, band, every_lane()] += due & ~where(shared[band], has_shared, _has_band(observed, band, y, x))


class FlagCounts:
    """How many of a granule's pixels have each flag that could degrade it, for no ordinary reason."""

    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()

    def add(self, observed: Observations, flags: np.ndarray, failed: np.ndarray) -> None:
        """Count a block's flags, and the pixels whose output `failed` its range check."""
        self._counts[PixelFlag.OUTPUT_OUT_OF_RANGE] += int(np.count_nonzero(failed))
        seen = int(np.bitwise_or.reduce(flags, None))
        for flag in (flag for flag in _DEGRADATIONS if seen & flag):
            flagged = flags & flag.value != 0
            if flag is PixelFlag.INPUT_OUT_OF_RANGE:
                window, zenith = observed.temperature[:, T11], observed.solar_zenith
                low_sun = (zenith >= LOW_SUN) & (zenith < LIMITS.sunlit_zenith) & ~np.isnan(window)
                flagged &= ~(low_sun | (window < TOO_COLD_FOR_37))
            self._counts[flag] += int(np.count_nonzero(flagged))

    def notable(self, pixels: int) -> int:
        """The flags, as bits, that enough of so many pixels have. One pixel on climatology is enough."""
        least = {PixelFlag.CLIMATOLOGY.value: 0}
        return sum(flag for flag, count in self._counts.items() if count > least.get(flag, NOTABLE_SHARE * pixels))


class Quality(NamedTuple):
    """The counts and sums that a whole granule's quality figures come from."""

    observed: int  # pixels
    tally: Tally
    phases: dict[str, int]  # cloudy pixels; empty unless phase is among the products
    retrievals: dict[str, tuple[int, int]]  # by product: how many converged, and how many were tried
    clear_sea: ClearSeaSums

    def figures(self) -> dict[str, float]:
        """The quality figures, by the name of their attribute. A share of nothing is NaN."""
        tally = self.tally
        figures = {
            "valid_fraction": share(tally.valid, self.observed),
            "cloud_fraction": share(tally.cloudy, tally.valid),
            "input_out_of_range_count": tally.input_out_of_range,
            "output_out_of_range_count": tally.output_out_of_range,
        }
        figures |= {f"{name}_fraction": share(n, sum(self.phases.values())) for name, n in self.phases.items()}
        figures |= {f"{name}_convergence_fraction": share(*counts) for name, counts in self.retrievals.items()}
        for index, role in enumerate(THERMAL_ROLES):
            band = role.value.replace(".", "p")
            figures[f"clear_sea_count_{band}um"] = int(self.clear_sea.pixels[index])
            figures[f"clear_sea_bias_{band}um"] = self.clear_sea_bias(index)
        return figures

    def clear_sea_bias(self, band: int) -> float:
        """The mean of observed minus computed brightness temperature over clear sea, in K."""
        pixels, observed, computed = (int(sums[band]) for sums in self.clear_sea)
        return share(observed - computed, 1000 * pixels)


def share(part: float, whole: float) -> float:
    """The part over the whole, or NaN if the whole is 0."""
    return part / whole if whole else math.nan


def caveats(sensor: Sensor) -> list[str]:
    """What holds for every granule of a satellite, and so is noted and does not count as degraded."""
    borrowed = f"{sensor.satellite} is processed with the band coefficients of {sensor.coefficients_of}"
    return [borrowed] if sensor.coefficients_of else []


def degradations(tally: Tally, flags_seen: int, after_gap: bool, gaps: BandGaps) -> list[str]:
    """The ways in which a granule was degraded, a phrase for each."""
    causes = [cause for flag, cause in _DEGRADATIONS.items() if flags_seen & flag]
    noted = {
        "scans lost": tally.lost,
        "scans lost before the granule": after_gap,
    }
    return causes + [cause for cause, holds in noted.items() if holds] + gaps.causes()
