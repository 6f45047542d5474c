"""Write stages/tables/networks.nc and mask.nc: the networks, and the mask's curves, trained on our own simulations."""

from collections.abc import Iterable
from typing import TypeVar

import numpy as np
import xarray as xr
from common import Array, save_table
from numpy.random import Generator
from training.background import corrected_by_neighbours, modelled_background
from training.clouds import THINNEST_TOP, Truth
from training.curves import cloud_kinds, fit_curves
from training.networks import cloud_slope, fit_networks, mask_slope, network_variables
from training.texture import RealTexture
from training.world import Batch, simulated_batches

from nephostream.stages.compute.kernel import lane_scratch, unset_floats
from nephostream.stages.compute.network_weights import Networks, rounded
from nephostream.stages.mask.bayes import Mask, MaskCurves
from nephostream.stages.mask.correction import CorrectedBackground
from nephostream.stages.mask.features import Feature, FeatureInputs, lay_out_features
from nephostream.stages.mask.network import MaskNetworks, network_log_odds
from nephostream.stages.mask.samples import lay_out_tests
from nephostream.stages.phase.cloud_network import (
    CLOUD_FEATURES,
    HEIGHT_UNIT,
    TEMPERATURE_UNIT,
    cloud_feature_inputs,
    lay_out_cloud_features,
)
from nephostream.stages.phase.emissivity import compute_signature
from nephostream.stages.physics.channels import T11
from nephostream.stages.physics.cloud_optics import CloudOptics
from nephostream.stream.storage import tables

SEED, BATCHES = 2013, 168
MASK_UNITS, CLOUD_UNITS = (32, 16), (40, 24)
SORTER_STEPS, FIRST_STEPS, MASK_STEPS, CLOUD_STEPS = 800, 2500, 12_000, 20_000
LEAST_LOG_ODDS = -1.0  # the cloud's network need not learn clouds that the mask will surely miss
SOURCES = (
    "Trained on nephostream's own simulations over three NOAA GFS states (public domain) and its climatology. Cloud "
    "layers: CloudSat 2B-CLDCLASS (CloudSat Data Processing Center). Texture: a NOAA GOES-16 full disk, and NASA VIIRS "
    "scenes as gridded in Veon2479/viirs-tools (Apache-2.0). Priors of the curves: CALIPSO cloud fractions in Wolf et "
    "al. 2013, JPSS Risk Reduction critical design review."
)
_Fields = TypeVar("_Fields", bound=tuple)


def with_sounding_bands(optics: CloudOptics, parts: dict[tuple[bool, str], xr.Dataset] | None = None) -> CloudOptics:
    """The table with the fluxes of three more bands, which only the simulator needs."""
    from build_cloud_optics import band_table, band_wavelengths

    bands = "C09", "C10", "C16"
    parts = parts or {(ice, band): band_table(ice, band) for ice in (False, True) for band in bands}
    more = {
        name: np.moveaxis([[parts[ice, band][name].values for band in bands] for ice in (False, True)], -1, 2)
        for name in ("albedo", "transmission")
    }
    return optics._replace(
        wavelength=np.float32([*optics.wavelength, *(band_wavelengths(band).mean() for band in bands)]),
        **{name: np.concatenate([getattr(optics, name), values], 1, dtype=np.float32) for name, values in more.items()},
    )


def joined(parts: Iterable[_Fields]) -> _Fields:
    first, *_ = parts = list(parts)
    return type(first)(*map(np.concatenate, zip(*parts, strict=True)))


def fit_mask(rng: Generator, batches: list[Batch], inputs: list[FeatureInputs], steps: int) -> Networks:
    rows = unset_floats(len(inputs), len(batches[0].contrast), len(Feature) + 1)
    for own, out in zip(inputs, rows, strict=True):
        lay_out_features(own, lane_scratch(len(Feature)), out[None])
    zenith = np.concatenate([own.tests.observed.solar_zenith[0] for own in inputs])
    cloudy = np.float32(np.concatenate([batch.truth.cloudy for batch in batches]))[:, None]
    return fit_networks(rng, rows.reshape(len(zenith), -1), zenith, cloudy, mask_slope, MASK_UNITS, steps)


def cloud_samples(batch: Batch, background: CorrectedBackground, mask: MaskNetworks) -> tuple[Array, Array, Array]:
    """Features, solar zenith and targets of the clouds that the mask may find."""
    truth: Truth = batch.truth
    (observed, surface, *_), (_, air, sounding) = background.inputs.tests, modelled_background(*batch[:4])
    chosen = (
        truth.cloudy & (truth.upper_depth > THINNEST_TOP) & (network_log_odds(background.inputs, mask) > LEAST_LOG_ODDS)
    )
    ratios = compute_signature.run(
        observed, Mask._make([np.int8(chosen)] * len(Mask._fields)), air, background, batch.channels
    )
    rows = unset_floats(*chosen.shape, CLOUD_FEATURES + 1)
    lay_out_cloud_features(cloud_feature_inputs(background, ratios, air, sounding), lane_scratch(CLOUD_FEATURES), rows)
    heights = (np.array([truth.top, truth.base]) - surface.elevation) / HEIGHT_UNIT
    temperatures = (
        np.array([truth.top_temperature, truth.radiating_temperature]) - observed.temperature[:, T11]
    ) / TEMPERATURE_UNIT
    targets = np.float32([truth.ice, truth.multilayer, *heights, *temperatures]).T
    return rows[chosen], observed.solar_zenith[chosen], targets[chosen[0]]


def train_mask_networks(rng: Generator, batches: list[Batch]) -> tuple[Networks, list[CorrectedBackground]]:
    """In three rounds: without texture, to sort real pixels; with it, for a first guess; and with neighbours too."""
    inputs = [modelled_background(*batch[:4])[0] for batch in batches]
    texture = RealTexture(MaskNetworks(rounded(fit_mask(rng, batches, inputs, SORTER_STEPS))))
    for batch, own in zip(batches, inputs, strict=True):
        texture.lend(rng, batch, own)
    first = MaskNetworks(rounded(fit_mask(rng, batches, inputs, FIRST_STEPS)))
    backgrounds = [corrected_by_neighbours(rng, own, first) for own in inputs]
    return fit_mask(rng, batches, [own.inputs for own in backgrounds], MASK_STEPS), backgrounds


def train_curves(batches: list[Batch], backgrounds: list[CorrectedBackground]) -> MaskCurves:
    tests = (lay_out_tests(own.inputs.tests, np.zeros_like(own.inputs.support.shift)) for own in backgrounds)
    results = joined(own._make(field[0] for field in own) for own in tests)
    return fit_curves(results, np.concatenate([cloud_kinds(batch.truth) for batch in batches]), SEED)


def save_networks(mask: Networks, cloud: Networks) -> None:
    variables = network_variables("mask", mask) | network_variables("cloud", cloud)
    save_table("networks", xr.Dataset(variables), "Networks of the mask and of the cloud", SOURCES)


def main() -> None:
    simulating, masking, fitting = np.random.default_rng(SEED).spawn(3)
    batches = simulated_batches(simulating, BATCHES, with_sounding_bands(tables.load_cloud_optics(None)))
    mask, backgrounds = train_mask_networks(masking, batches)
    samples = (cloud_samples(*pair, MaskNetworks(rounded(mask))) for pair in zip(batches, backgrounds, strict=True))
    rows = map(np.concatenate, zip(*samples, strict=True))
    save_networks(mask, fit_networks(fitting, *rows, cloud_slope, CLOUD_UNITS, CLOUD_STEPS))
    save_table("mask", tables.mask_dataset(train_curves(batches, backgrounds)), "Cloud mask curves", SOURCES)


if __name__ == "__main__":
    main()
