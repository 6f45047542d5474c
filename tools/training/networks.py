"""Fit the networks of stages/compute/network.py to simulated pixels."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise, product

import numpy as np
from common import WORKERS, Array
from numpy.random import Generator

from nephostream.stages.compute.network_weights import LARGEST_UNIT, UNITS_AT_ONCE, Networks
from nephostream.stages.mask.features import DAYLIGHT, BandSet, Feature
from nephostream.stages.phase.cloud_network import HEIGHT_UNIT, CloudFeature

BATCH, RATE, DECAY = 512, 0.008, 0.02
TILT, DOUBTFUL_TOP = 0.27, 600.0
LEAST_VARIANCE = 0.03  # whitening leaves directions with less than this small, since they hold mostly noise

# The gradient of a loss by a network's outputs, given those and the targets.
Slope = Callable[[Array, Array], Array]


def features_read(bands: BandSet, by_day: bool, count: int) -> np.ndarray:
    """Which of the first `count` features a network reads."""
    windows, sounds = bands >= BandSet.WINDOWS, bands == BandSet.SOUNDING
    groups = {
        Feature.ON_CLIMATOLOGY: True,
        Feature.HAS_12: windows,
        Feature.COS_SCATTERING: by_day,
        Feature.HAS_138: by_day and windows,
        Feature.HAS_67: sounds,
        CloudFeature.OPAQUE_HEIGHT: True,
        CloudFeature.TROPOPAUSE_BETA_12: windows,
        CloudFeature.ABOVE_OPAQUE_67: sounds,
    }
    return np.flatnonzero(np.array(list(groups.values()))[np.searchsorted(list(groups), range(count), "right") - 1])


def mask_slope(outputs: Array, targets: Array) -> Array:
    """Of the cross-entropy."""
    slope = np.zeros_like(outputs)
    slope[:, 0] = 0.5 + 0.5 * np.tanh(outputs[:, 0] / 2) - targets[:, 0]
    return slope


def cloud_slope(outputs: Array, targets: Array) -> Array:
    """Of cross-entropy for the two verdicts, absolute error for the four values, and a quantile loss for the errors."""
    slope, misses = np.empty_like(outputs), outputs[:, 2:6] - targets[:, 2:6]
    slope[:, :2] = 0.5 * (0.5 + 0.5 * np.tanh(outputs[:, :2] / 2) - targets[:, :2])
    slope[:, 1] *= targets[:, 0]
    slope[:, 2:6] = np.clip(misses / 0.02, -1, 1) * np.float32([1.5, 0.3, 0.3, 0.5])
    # A top that can be known well is learned the more exactly. One of ice that is in doubt is more often far above its
    # median than far below, so the loss is tilted until ice tops have no bias on our own simulations.
    error = HEIGHT_UNIT * np.exp(outputs[:, 6])
    slope[:, 2] -= TILT * (outputs[:, 0] > 0) * np.clip(error / DOUBTFUL_TOP - 1, 0, 1)
    slope[:, 2] *= np.sqrt(DOUBTFUL_TOP / np.clip(error, 150, 1200))
    slope[:, 6:] = 0.3 * ((np.exp(outputs[:, 6:]) > np.abs(misses[:, [0, 2]])) - np.float32(0.683))
    return slope


def _orthogonal(step: Array) -> Array:
    """Nearly the matrix with this one's singular vectors and singular values of 1, by a Newton-Schulz iteration."""
    step = step / (np.linalg.norm(step) + 1e-12)
    for _ in range(4):
        square = step.T @ step
        step = 3.4445 * step + step @ (2.0315 * square @ square - 4.775 * square)
    return step


def _fit(
    rng: Generator, inputs: Array, targets: Array, slope_of: Slope, units: tuple[int, int], steps: int
) -> list[Array]:
    """Each layer's weights, with the bias first. Hidden layers take orthogonal steps (Muon), and the rest Adam's."""
    mean, spread = inputs.mean(0), np.maximum(inputs.std(0), 0.2)
    variances, axes = np.linalg.eigh(np.cov(((inputs[:50_000] - mean) / spread).T))
    whiten = np.float32(axes / np.sqrt(variances + LEAST_VARIANCE) @ axes.T / spread[:, None])
    inputs, sizes = (inputs - mean) @ whiten, (inputs.shape[1], *units, UNITS_AT_ONCE)
    layers = [np.float32(rng.normal(0, before**-0.5, (before + 1, after))) for before, after in pairwise(sizes)]
    layers[-1] *= 0.1
    moments = [np.zeros((2, *weights.shape), np.float32) for weights in layers]
    for step in range(steps):
        chosen, rate = rng.integers(len(inputs), size=BATCH), RATE * min(step / 50, 1.5 * (1 - step / steps), 1)
        values, bends = [inputs[chosen]], []
        for weights in layers[:-1]:
            total = values[-1] @ weights[1:] + weights[0]
            gate = np.clip(0.5 + 0.25 * total, 0, 1)
            values.append(np.minimum(total, LARGEST_UNIT) * gate)
            bends.append(gate * (total < LARGEST_UNIT) + 0.25 * total * (np.abs(total) < 2))
        slope = slope_of(values[-1] @ layers[-1][1:] + layers[-1][0], targets[chosen]) / BATCH
        for number in (2, 1, 0):
            weights, (first, second) = layers[number], moments[number]
            gradient = np.vstack([slope.sum(0), values[number].T @ slope])
            if number:
                slope = slope @ weights[1:].T * bends[number - 1]
            first += 0.07 * (gradient - first)
            second += max(0.005, 1 / (step + 1)) * (gradient**2 - second)
            change = 0.5 * first / (np.sqrt(second) + 1e-8)
            if number < 2:
                change[1:] = 1.5 * _orthogonal(first[1:] + 0.07 * gradient[1:])
            weights -= rate * (change + DECAY * weights)
    layers[0][1:] = whiten @ layers[0][1:]
    layers[0][0] -= mean @ layers[0][1:]
    return layers


def fit_networks(
    rng: Generator, rows: Array, zenith: Array, targets: Array, slope: Slope, units: tuple[int, int], steps: int
) -> Networks:
    """One for each set of bands, by night and by day. Each of `rows` has a pixel's features, then its band set."""
    count, fits = rows.shape[1] - 1, []
    with ProcessPoolExecutor(WORKERS) as pool:
        for bands, by_day in product(BandSet, (False, True)):
            lit = zenith < DAYLIGHT[0] if by_day else zenith > DAYLIGHT[1] - 1
            own = rng.permutation(np.flatnonzero((rows[:, -1] == bands) & lit))
            read = features_read(bands, by_day, count)
            fits.append(
                pool.submit(fit_network, rng.spawn(1)[0], rows[own, :-1], read, targets[own], slope, units, steps)
            )
    return stacked([fit.result() for fit in fits])


def fit_network(
    rng: Generator, rows: Array, read: np.ndarray, targets: Array, slope: Slope, units: tuple[int, int], steps: int
) -> Networks:
    """One network, without the first axis, that reads these columns of the shuffled `rows`."""
    inputs, unread = np.nan_to_num(rows[:, read]), (0, rows.shape[1] - len(read))
    ends = np.float32(np.quantile(inputs[:100_000], (1e-4, 1 - 1e-4), 0))
    first, *others = _fit(rng, inputs.clip(*ends), targets, slope, units, steps)
    by_input = (np.pad(field, unread) for field in (np.int32(read), *ends))
    return Networks(np.int32(len(read)), *by_input, np.pad(first, (unread, (0, 0))), *others)


def stacked(parts: list[Networks]) -> Networks:
    return Networks._make(map(np.array, zip(*parts, strict=True)))


def network_variables(prefix: str, networks: Networks) -> dict[str, tuple]:
    """As a table holds them."""
    variables = {}
    for name, values in networks._asdict().items():
        axes = [[], [f"{prefix}_input"], [f"{prefix}_{name}_input", f"{prefix}_{name}_unit"]][values.ndim - 1]
        variables[f"{prefix}_{name}"] = ("network", *axes), values
    return variables
