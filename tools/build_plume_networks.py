"""Write stages/tables/plume_networks.nc: the networks that find dust and smoke, trained on our own simulations."""

from itertools import cycle
from typing import NamedTuple

import numpy as np
import xarray as xr
from aerosol import kinds
from common import Array, save_table
from numpy.random import Generator
from training.background import modelled_background
from training.networks import fit_network, network_variables, stacked
from training.plumes import PlumeBatch, simulate_plumes
from training.world import planned_batches

from nephostream.config.sensors import find_sensor
from nephostream.stages.aerosol.detection.network import PLUME_FEATURES, WEIGHING, PlumeFeature, lay_out_plume_features
from nephostream.stages.compute.kernel import lane_scratch, unset_floats
from nephostream.stages.compute.network_weights import LARGEST_UNIT, Networks
from nephostream.stream.storage import tables

SEED, KINDS, BATCHES, HELD_OUT = 550, 80, 110, 22
SENSORS = [("viirs", "j01"), ("abi", "g16"), ("viirs", "npp"), ("ahi", "h09"), ("modis", "aqu"), ("abi", "g17")]
SENSORS += [("viirs", "n21"), ("seviri", "m11"), ("abi", "g16"), ("viirs", "j01"), ("avhrr", "n19")]
UNITS, STEPS = (40, 16), (5000, 20_000)  # the steps are for the dark and for the day
# Shares of the held-out pixels without a plume, cloudy or not, that are called dust and smoke; in the dark and by day.
FALSE_ALARMS = ((0.001, 0.0), (0.015, 0.005))
SOURCES = (
    "Trained on nephostream's own simulations over three NOAA GFS states (public domain) and its climatology. Cloud "
    f"layers: CloudSat 2B-CLDCLASS (CloudSat Data Processing Center). {kinds.SOURCES}"
)


class Samples(NamedTuple):
    features: Array
    weighed: np.ndarray  # the networks would be asked
    sunlit: np.ndarray
    cloudy: np.ndarray
    plume: Array  # optical depth of dust and of smoke


def samples_of(batch: PlumeBatch) -> Samples:
    inputs = modelled_background(*batch[:4])[0]
    rows, weighed = unset_floats(1, len(batch.cloudy), PLUME_FEATURES), np.empty((1, len(batch.cloudy)), np.bool_)
    lay_out_plume_features(inputs, lane_scratch(PLUME_FEATURES), weighed, rows)
    sunlit = inputs.tests.observed.solar_zenith[0] < WEIGHING.highest_solar_zenith
    return Samples(rows[0], weighed[0], sunlit, batch.cloudy, np.float32(batch.plume.T))


def simulated_samples(rng: Generator, particles: kinds.Kinds, count: int) -> Samples:
    optics, plans = tables.load_cloud_optics(None), zip(planned_batches(rng, count), cycle(SENSORS))
    parts = [samples_of(simulate_plumes(*plan, find_sensor(*sensor), optics, particles)) for plan, sensor in plans]
    return Samples._make(map(np.concatenate, zip(*parts, strict=True)))


def plume_slope(outputs: Array, targets: Array) -> Array:
    """Of the cross-entropy of each kind."""
    slope = np.zeros_like(outputs)
    slope[:, :2] = 0.5 + 0.5 * np.tanh(outputs[:, :2] / 2) - targets
    return slope


def log_odds(network: Networks, rows: Array) -> Array:
    """Of dust and of smoke, by one network."""
    count = network.inputs
    values = np.nan_to_num(rows[:, network.feature[:count]]).clip(network.lowest[:count], network.highest[:count])
    for weights in (network.first[: count + 1], network.second):
        total = values @ weights[1:] + weights[0]
        values = np.minimum(total, LARGEST_UNIT) * np.clip(0.5 + 0.25 * total, 0, 1)
    return (values @ network.last[1:] + network.last[0])[:, :2]


def train(rng: Generator, taught: Samples, held_out: Samples, by_day: bool) -> Networks:
    """One network, with its outputs moved so that 0 gives the false alarms allowed."""
    own = rng.permutation(np.flatnonzero(taught.weighed & (taught.sunlit == by_day)))
    read = np.arange(PLUME_FEATURES if by_day else PlumeFeature.COS_SCATTERING)
    targets = np.float32(taught.plume[own] > 0)
    network = fit_network(rng, taught.features[own], read, targets, plume_slope, UNITS, STEPS[by_day])
    scored = held_out._make(field[held_out.sunlit == by_day] for field in held_out)
    odds = np.where(scored.weighed[:, None], log_odds(network, scored.features), -99)
    for kind, name in enumerate(("dust", "smoke")[: 1 + by_day]):
        threshold = np.quantile(odds[~scored.plume.any(1), kind], 1 - FALSE_ALARMS[by_day][kind])
        network.last[0, kind] -= threshold
        found = np.mean(odds[scored.plume[:, kind] > 0, kind] > threshold)
        print(f"{name} {'by day' if by_day else 'in the dark'}: {found:.1%} found, from log odds of {threshold:.2f}")
    return network


def save_networks(rng: Generator, taught: Samples, held_out: Samples) -> None:
    networks = stacked([train(rng, taught, held_out, by_day) for by_day in (False, True)])
    save_table(
        "plume_networks", xr.Dataset(network_variables("plume", networks)), "Networks of dust and smoke", SOURCES
    )


def main() -> None:
    drawing, teaching, testing, fitting = np.random.default_rng(SEED).spawn(4)
    particles = kinds.draw_kinds(drawing, KINDS)
    taught, held_out = simulated_samples(teaching, particles, BATCHES), simulated_samples(testing, particles, HELD_OUT)
    save_networks(fitting, taught, held_out)


if __name__ == "__main__":
    main()
