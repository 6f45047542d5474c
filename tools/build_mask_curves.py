"""Write stages/tables/mask.nc: the mask's likelihood curves and their weights, trained on simulations."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from common import DATA, Array, save_table
from numba import njit
from numpy.random import Generator
from real_texture import RealTexture
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import minimize
from scipy.special import expit, logit
from training_world import simulate_pixels

from nephostream.config.sensors import find_sensor
from nephostream.stages.atmosphere import model_atmosphere
from nephostream.stages.channels import R086, R16, R138, T12, T37, T85, Channels, arrange_channels
from nephostream.stages.clear_sky import model_clear_daylight, model_clear_sky
from nephostream.stages.mask import KINDS, CloudKind, regime_shares
from nephostream.stages.mask_tests import TESTS, Evidence, MaskTest, axis_position, run_tests
from nephostream.stages.screening import Observations
from nephostream.stages.surface import SurfaceClass, SurfaceMap, describe_surface, surface_optics
from nephostream.stages.texture import Texture
from nephostream.stages.weather import Weather
from nephostream.stream import grib, tables
from nephostream.stream.weather_source import WeatherSource

SEED = 2013
BATCHES_A_DAY, BATCH = 24, 20_000
BINS = 65
STRONGEST_LOG_RATIO = 6.0
TEXTURE_TESTS = [MaskTest.RTCT, MaskTest.TUT, MaskTest.RUT, MaskTest.RVCT]
# Cloud fractions that CALIPSO saw over the seven surfaces (Wolf et al. 2013).
PRIORS = np.array([0.817, 0.725, 0.654, 0.726, 0.681, 0.716, 0.343])
SOURCES = (
    "Trained on nephostream's own simulations over three NOAA GFS states (public domain). Texture: NASA VIIRS "
    "scenes sorted by NASA's MVCM mask, as gridded in Veon2479/viirs-tools (Apache-2.0), and NOAA NCEI VGAC. "
    "Priors: CALIPSO cloud fractions in Wolf et al. 2013, JPSS Risk Reduction critical design review."
)


class Samples(NamedTuple):
    on_climatology: np.ndarray
    kind: np.ndarray
    regime: Array  # sample, then the three shares
    position: Array  # sample, test
    strength: Array
    cloud_kind: np.ndarray  # -1 where clear

    @property
    def cloudy(self) -> np.ndarray:
        return self.cloud_kind >= 0

    def where(self, chosen: np.ndarray) -> "Samples":
        return Samples(*(field[chosen] for field in self))


@njit
def measure_line(evidence: Evidence) -> tuple[Array, Array, Array]:
    count = evidence.surface.kind.shape[1]
    regime, position, strength = (
        np.zeros((count, 3), np.float32),
        np.zeros((count, TESTS), np.float32),
        np.zeros((count, TESTS), np.float32),
    )
    for x in range(count):
        run_tests(evidence, 0, x, position[x], strength[x])
        regime[x, 0], regime[x, 1], regime[x, 2] = regime_shares(evidence.observed, strength[x], 0, x)
        for test in range(TESTS):
            position[x, test] = axis_position(test, position[x, test])
    return regime, position, strength


def lose_bands(rng: Generator, observed: Observations, texture: Texture, bands: str) -> None:
    """So that each set of weights has samples."""

    def some(share: float) -> np.ndarray:
        return rng.random(observed.flags.size) < share

    no_window, no_sun = some(1 if bands == "I" else 0.1), some(0.1)
    observed.temperature[0, T37, some(0.2)] = np.nan
    observed.temperature[0, T85, no_window | some(0.05)] = np.nan
    observed.temperature[0, T12, no_window | some(0.05)] = np.nan
    observed.reflectance[0, R138, no_window] = np.nan
    observed.reflectance[0, R086, some(0.3 if bands == "I" else 0.05)] = np.nan
    observed.reflectance[0, R16, some(0.3 if bands == "I" else 0.05)] = np.nan
    observed.reflectance[0, :, no_sun] = texture.above_darkest_065[0, no_sun] = texture.deviation_065[0, no_sun] = (
        np.nan
    )


def gather_evidence(
    observed: Observations, texture: Texture, weather: Weather, maps: SurfaceMap, channels: Channels
) -> Evidence:
    surface = describe_surface.run(observed, maps, weather)
    optics, air = surface_optics.run(observed, surface), model_atmosphere.run(observed, weather, channels)
    clear = model_clear_sky.run(surface, optics, air, channels)
    daylight = model_clear_daylight.run(observed, surface, optics, air, clear, channels)
    return Evidence(observed, surface, air, clear, daylight, texture, channels)


def sample_batches(rng: Generator) -> Iterator[Samples]:
    """Each simulated pixel is judged twice: against the forecast, and against the climatology."""
    maps, optics, months = (
        tables.load_surface_map(None),
        tables.load_cloud_optics(None),
        tables.load_climatology(None),
    )
    real = RealTexture()
    for path in sorted((DATA / "gfs").iterdir()):
        moment = grib.read_times(path).valid
        forecast, climatology = (WeatherSource(place, 0, months, print).at(moment)[0] for place in (path, None))
        for batch in range(BATCHES_A_DAY):
            bands = "MMI"[batch % 3]
            sensor = find_sensor("viirs", str(rng.choice(["npp", "j01", "n21"])))
            channels = arrange_channels(sensor, [band.name for band in sensor.bands if band.name[0] == bands], 1.0)
            simulation = simulate_pixels(rng, BATCH, moment, forecast.earlier, maps, optics, channels, bands)
            texture = real.draw(rng, simulation)
            lose_bands(rng, simulation.observed, texture, bands)
            for weather in (forecast, climatology):
                evidence = gather_evidence(simulation.observed, texture, weather, maps, channels)
                surface = evidence.surface
                yield Samples(
                    surface.on_climatology[0], surface.kind[0], *measure_line(evidence), simulation.cloud_kind
                )


def likelihood_curve(position: Array, strength: Array, cloudy: np.ndarray) -> Array:
    """ln of P(value | cloud) / P(value | clear). Thin bins lean on a wider neighbourhood."""
    bins = np.rint(position * (BINS - 1)).astype(int)
    counts = np.array([np.bincount(bins[side], strength[side], BINS) for side in (cloudy, ~cloudy)])
    if counts.sum(1).min() < 100:
        return np.zeros(BINS)
    shares = counts / counts.sum(1, keepdims=True)
    smooth = sum(
        weight * gaussian_filter1d(shares, width, truncate=20) for width, weight in ((0.7, 1), (3, 0.01), (8, 1e-4))
    )
    return np.clip(np.log(smooth[0] / smooth[1]), -STRONGEST_LOG_RATIO, STRONGEST_LOG_RATIO)


def tempering_weights(samples: Samples, curves: Array) -> Array:
    """Weights from 0 to 1 that best predict cloud."""
    axis = np.linspace(0, 1, BINS)
    votes = samples.strength * np.column_stack(
        [np.interp(samples.position[:, t], axis, curves[t]) for t in range(TESTS)]
    )
    _, shortwave, sunlit = samples.regime.T[..., None]
    votes = np.hstack([votes * a * b for a in (1 - shortwave, shortwave) for b in (1 - sunlit, sunlit)])
    sign, prior = np.where(samples.cloudy, 1, -1), logit(samples.cloudy.mean())

    def loss(weights: Array) -> tuple[float, Array]:
        margin = sign * (prior + votes @ weights)
        # The simulator is not the world: a pull toward one half keeps any test from being dropped or trusted alone.
        pull = 0.005 * (weights - 0.5)
        return np.logaddexp(0, -margin).mean() + pull @ (weights - 0.5) / 2, -(sign * expit(-margin)) @ votes / len(
            sign
        ) + pull

    weights = minimize(loss, np.full(4 * TESTS, 0.5), jac=True, bounds=[(0, 1)] * 4 * TESTS).x
    return weights.reshape(2, 2, TESTS)


def fit_kind(samples: Samples) -> tuple[Array, Array]:
    """Curves and weights that set one kind of cloud against clear sky."""
    curves = np.array(
        [likelihood_curve(samples.position[:, t], samples.strength[:, t], samples.cloudy) for t in range(TESTS)]
    )
    # Being smoother is never a sign of cloud, whatever the few real scenes suggest.
    curves[TEXTURE_TESTS] = np.minimum.accumulate(curves[TEXTURE_TESTS, ::-1], -1)[:, ::-1]
    weights = [tempering_weights(samples.where(samples.regime[:, 0] == second), curves) for second in (0, 1)]
    return curves, np.array(weights)


def main() -> None:
    batches = sample_batches(np.random.default_rng(SEED))
    samples = Samples(*(np.concatenate(field) for field in zip(*batches, strict=True)))
    regions = 2, len(SurfaceClass)
    priors, curves, weights = (
        np.zeros((*regions, *shape, KINDS), np.float32) for shape in ((), (TESTS, BINS), (2, 2, 2, TESTS))
    )
    for source, region in np.ndindex(regions):
        here = samples.where((samples.on_climatology == source) & (samples.kind == region + 1))
        for kind in CloudKind:
            pair = here if kind is CloudKind.ANY else here.where(~here.cloudy | (here.cloud_kind == kind))
            priors[source, region, kind] = logit(PRIORS[region]) + np.log(pair.cloudy.sum() / here.cloudy.sum())
            curves[source, region, ..., kind], weights[source, region, ..., kind] = fit_kind(pair)
    table = xr.Dataset(
        {
            "prior_log_odds": (("source", "surface", "kind"), priors),
            "log_ratio": (("source", "surface", "test", "bin", "kind"), curves),
            "weight": (("source", "surface", "second_window", "shortwave", "sunlit", "test", "kind"), weights),
        },
        {
            "source": ["forecast", "climatology"],
            "surface": [kind.name.lower() for kind in SurfaceClass],
            "test": [test.name for test in MaskTest],
            "kind": [kind.name.lower() for kind in CloudKind],
        },
    )
    save_table("mask", table, "Cloud mask curves", SOURCES)


if __name__ == "__main__":
    main()
