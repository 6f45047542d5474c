"""Let the scene correct the clear sky. A forecast's errors in skin temperature and emissivity are shared for far.

    correction = sum of (weight x departure) / (sum of weights + a little), over neighbours of the same surface
    weight = (1 - first guess of the probability of cloud)^4 x a tent over lines x a tent over columns

At 11 um the departures are also fitted against terrain height. The tents have no edge, so no box shows, and every
sum runs in one order over a fixed window, so no cut does.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..background.clear_sky import ClearDaylight, ClearSky
from ..background.screening import Observations
from ..background.sounding import Sounding
from ..background.surface import Surface, SurfaceOptics, is_open_water
from ..background.texture import Texture
from ..compute.kernel import (
    RADIANS,
    Floats,
    Integers,
    broadcast_like,
    clamp,
    each_pixel,
    kernel,
    known,
    lane_scratch,
    lerp,
    ramp,
    unset_floats,
)
from ..compute.lanes import LANES, anywhere, columns_of, distinct, each_run, every_lane, only, where
from ..compute.matrices import add_scaled
from ..compute.network import NetworkScratch, network_scratch
from ..compute.network_weights import RoundedNetworks
from ..compute.stage import Window, stage
from ..physics.channels import R065, T11, T12, T37, T85, THERMAL_BANDS, Channels
from ..physics.planck import brightness_temperature, radiance
from .cloud_tests import MaskInputs, fire_share, shortwave_excess
from .features import Feature, FeatureInputs, SceneSupport
from .network import MaskNetworks, log_odds_at

LINE_REACH = 39  # each way; this is context, and so latency
SAMPLE_STEP, NODE_STEP, NODE_REACH = 16, 32, 3  # every 16th column is summed into the three nodes on either side


class Correcting(NamedTuple):
    least_share: float = 0.02  # of clear neighbours; with so few, half of their departure is believed
    terrain_prior: float = 0.3  # km; over less relief than this, the lapse rate mostly stays as modelled
    enough_samples: tuple[float, float] = (10.0, 40.0)
    near_enough: tuple[float, float] = (500.0, 300.0)  # km rms, counting a degree of the sun's height as one of arc
    largest: tuple[float, ...] = (25.0, 1.0, 3.0, 6.0, 0.8)  # of each departure


CORRECTING = Correcting()
GROUNDS = 3  # open water, sea ice, and land with or without snow
_EARTH_RADIUS = 6371.0
_LINE_TENT = np.pad(1 - abs(np.arange(-LINE_REACH, LINE_REACH + 1)) / (LINE_REACH + 1), 2).astype(np.float32)


class Term(IntEnum):
    """What is summed, one in each lane. The first ten are weighted by how clear the sample looks."""

    WINDOW = 0  # the five departures
    EXCESS_37 = 1
    SPLIT = 2
    DIFFERENCE_85 = 3
    RED = 4
    WEIGHT = 5
    WINDOW_SQUARED = 6
    ELEVATION = 7
    ELEVATION_SQUARED = 8
    ELEVATION_BY_WINDOW = 9
    COUNT = 10
    PLACE = 11  # and the next four


class ModelledBackground(NamedTuple):
    """All that the mask reads, with the clear sky as the forecast has it."""

    inputs: FeatureInputs


class CorrectedBackground(NamedTuple):
    """All that the mask reads, with the clear sky as the scene has corrected it."""

    inputs: FeatureInputs

    @property
    def clear(self) -> ClearSky:
        return self.inputs.tests.clear

    @property
    def daylight(self) -> ClearDaylight:
        return self.inputs.tests.daylight


class DepartureSums(NamedTuple):
    values: Floats  # line, node, ground, term


@stage()
def gather_mask_inputs(
    observed: Observations,
    surface: Surface,
    optics: SurfaceOptics,
    clear: ClearSky,
    daylight: ClearDaylight,
    texture: Texture,
    sounding: Sounding,
    channels: Channels,
) -> ModelledBackground:
    """The background in one tuple, before any neighbour has been heard."""
    tests, nothing = (
        MaskInputs(observed, surface, clear, daylight, texture, channels),
        np.zeros(surface.relief.shape, np.float32),
    )
    support = SceneSupport(nothing, nothing, nothing, nothing)
    return ModelledBackground(FeatureInputs(tests, optics, sounding.temperature, sounding.clear_temperature, support))


@stage()
def sum_departures(modelled: ModelledBackground, networks: MaskNetworks) -> DepartureSums:
    """The departures of the samples that look clear at first sight, summed along each line."""
    lines, columns = modelled.inputs.tests.surface.kind.shape
    sums = np.zeros((lines, columns // NODE_STEP + 2, GROUNDS, LANES), np.float32)
    _sum_along_lines(*sample_terms(modelled.inputs, networks, SAMPLE_STEP), sums)
    return DepartureSums(sums)


@stage(context=LINE_REACH)
def correct_background(modelled: ModelledBackground, around: Window[DepartureSums]) -> CorrectedBackground:
    """The clear sky of each pixel, moved by the mean departure of its clear neighbours."""
    (lines, columns), along = modelled.inputs.tests.surface.kind.shape, around.fields.values
    _sum_across_lines(along, sums := unset_floats(lines, *along.shape[1:]))
    return corrected(modelled.inputs, sums, (np.arange(columns) / NODE_STEP).astype(np.float32))


def sample_terms(inputs: FeatureInputs, table: MaskNetworks, step: int = 1) -> tuple[Floats, Integers]:
    """The terms of every so many columns, by line, sample and term, and their ground, which is -1 without a mask."""
    lines, columns = inputs.tests.surface.kind.shape
    grounds = np.empty((lines, math.ceil(columns / step)), np.int32)
    terms = unset_floats(*grounds.shape, LANES)
    _fill_terms(inputs, step, table.networks, network_scratch(table.networks, len(Feature)), terms, grounds)
    return terms, grounds


def corrected(inputs: FeatureInputs, sums: Floats, places: Floats) -> CorrectedBackground:
    """The background, corrected by sums at nodes. `places` has each column's fractional node."""
    tests, by_band = inputs.tests, inputs.tests.clear.radiance.shape
    clear = tests.clear._replace(radiance=unset_floats(*by_band), temperature=unset_floats(*by_band))
    red, (sunlight, *support) = unset_floats(*tests.surface.kind.shape), unset_floats(5, *tests.surface.kind.shape)
    daylight = tests.daylight._replace(sunlight_37=sunlight, reflectance_065=red)
    made = inputs._replace(tests=tests._replace(clear=clear, daylight=daylight), support=SceneSupport(*support))
    _correct(tests, sums, places, lane_scratch(LANES), made.tests, made.support)
    return CorrectedBackground(made)


@kernel
def _ground(surface: Surface, y: int, x: int) -> int:
    return where(is_open_water(surface.kind[y, x]), 0, where(surface.cover[y, x] > 0, 2, 1))


@kernel
def _place(observed: Observations, y: int, x: int) -> tuple[float, float, float, float, float]:
    """Two unit vectors, for position and solar zenith. Neighbours in a file may be far apart in place or time."""
    north, east, sun = RADIANS * observed.latitude[y, x], RADIANS * observed.longitude[y, x], observed.cos_sun[y, x]
    ring, quarter = math.cos(north), 0.5 * math.pi
    sine = math.sqrt(max(1.0 - sun * sun, 0.0))
    return ring * math.cos(east), ring * math.cos(east - quarter), math.cos(north - quarter), sun, sine


@kernel
def _fill_terms(
    features: FeatureInputs,
    step: int,
    networks: RoundedNetworks,
    scratch: NetworkScratch,
    out: Floats,
    grounds: Integers,
) -> None:
    observed, surface, clear, daylight, _, _ = inputs = features.tests
    for y, sample in each_run(grounds.shape):
        x = step * columns_of(sample)
        log_odds = log_odds_at(features, y, x, networks, scratch)
        window = observed.temperature[y, T11, x] - clear.temperature[y, T11, x]
        grounds[y, sample] = where(known(window), _ground(surface, y, x), -1)
        weight = (1.0 - fire_share(inputs, y, x)) / ((1.0 + math.exp(min(log_odds, 15.0))) ** 2) ** 2
        departures = (
            window,
            shortwave_excess(inputs, y, x),
            window - observed.temperature[y, T12, x] + clear.temperature[y, T12, x],
            window - observed.temperature[y, T85, x] + clear.temperature[y, T85, x],
            observed.reflectance[y, R065, x] - daylight.reflectance_065[y, x],
        )
        place = _place(observed, y, x)
        for index in range(len(departures)):
            value, most = departures[index], CORRECTING.largest[index]
            out[y, sample, index] = where(known(value), weight * clamp(value, -most, most), 0.0)
            out[y, sample, Term.PLACE.value + index] = place[index]
        window, height = clamp(window, -CORRECTING.largest[0], CORRECTING.largest[0]), surface.elevation[y, x] / 1000.0
        out[y, sample, Term.WEIGHT.value], out[y, sample, Term.COUNT.value] = weight, 1.0
        out[y, sample, Term.WINDOW_SQUARED.value] = weight * window * window
        out[y, sample, Term.ELEVATION.value] = weight * height
        out[y, sample, Term.ELEVATION_SQUARED.value] = weight * height * height
        out[y, sample, Term.ELEVATION_BY_WINDOW.value] = weight * height * window


@kernel
def _sum_along_lines(terms: Floats, grounds: Integers, out: Floats) -> None:
    for y in range(len(terms)):
        for sample in range(terms.shape[1]):
            place, ground = sample * SAMPLE_STEP / NODE_STEP, grounds[y, sample]
            last = min(int(place) + NODE_REACH, out.shape[1] - 1) if ground >= 0 else -1
            for node in range(max(int(place) + 1 - NODE_REACH, 0), last + 1):
                tent = 1.0 - abs(node - place) / NODE_REACH
                out[y, node, ground, every_lane()] += tent * terms[y, sample, every_lane()]


@kernel
def _sum_across_lines(along: Floats, out: Floats) -> None:
    """Sum under the tent, for three lines at once. Most nodes have only one ground, and the others stay 0.

    Within the pass every term must be finite, since two lines beyond the tent are added with no weight.
    """
    lanes, first, stop = every_lane(), 0, len(along)
    while first < stop - 1 and not known(along[first, 0, 0, 0]):  # such lines lie beyond the pass
        first += 1
    while first < stop - 1 and not known(along[stop - 1, 0, 0, 0]):
        stop -= 1
    for node, ground in each_pixel(out.shape[1:3]):
        count = 0.0
        for line in range(first, stop):
            count += along[line, node, ground, lanes]
        has_samples = anywhere(count != 0.0)
        for y in range(0, len(out), 3):
            sums = broadcast_like((0.0, 0.0, 0.0), count)
            for line in range(max(y, first), min(y + 2 * LINE_REACH + 3, stop) * has_samples):
                tent = _LINE_TENT[np.uint64(line - y) :]
                sums = add_scaled(sums, along[line, node, ground, lanes], (tent[2], tent[1], tent[0]))
            for index in range(min(3, len(out) - y)):
                out[y + index, node, ground, lanes] = sums[index]


@kernel
def _correct(
    inputs: MaskInputs, sums: Floats, places: Floats, own: Floats, out: MaskInputs, support: SceneSupport
) -> None:
    """`own` is scratch for the sums at each pixel, by term and lane."""
    lanes = every_lane()

    def total(term: Term) -> float:
        return float(own[term.value, lanes])

    for y, x in each_run(inputs.surface.kind.shape):
        node = int(places[x])
        keys = node * GROUNDS + _ground(inputs.surface, y, x)
        for key in distinct(keys, True):
            left, ground = divmod(key, GROUNDS)
            for index in range(LANES):
                between = lerp(sums[y, left, ground, index], sums[y, left + 1, ground, index], places[x] - node)
                own[index, only(lanes, keys == key)] = between

        count, place, alike = max(total(Term.COUNT), 1e-6), _place(inputs.observed, y, x), 0.0
        for index in range(len(place)):
            alike += place[index] * own[Term.PLACE.value + index, lanes]
        distance = _EARTH_RADIUS * math.sqrt(max(4.0 - 2.0 * alike / count, 0.0))
        trust = max(0.0, ramp(distance, *CORRECTING.near_enough)) * ramp(count, *CORRECTING.enough_samples)
        each = trust / (total(Term.WEIGHT) + CORRECTING.least_share * count)
        believed, per_weight = each * total(Term.WEIGHT), 1.0 / max(total(Term.WEIGHT), 1e-6)

        window, height = per_weight * total(Term.WINDOW), per_weight * total(Term.ELEVATION)
        relief = max(per_weight * total(Term.ELEVATION_SQUARED) - height * height, 0.0) + CORRECTING.terrain_prior**2
        slope = (per_weight * total(Term.ELEVATION_BY_WINDOW) - height * window) / relief
        shift = believed * (window + slope * clamp(inputs.surface.elevation[y, x] / 1000.0 - height, -1.5, 1.5))
        spread = math.sqrt(max(per_weight * total(Term.WINDOW_SQUARED) - window * window, 0.0))
        support.neighbours[y, x], support.clear_share[y, x] = trust, trust * total(Term.WEIGHT) / count
        support.spread[y, x], support.shift[y, x] = believed * spread, shift
        others = each * total(Term.EXCESS_37), each * total(Term.SPLIT), each * total(Term.DIFFERENCE_85)
        _move_clear_sky(inputs, y, x, shift, others, out)
        red = inputs.daylight.reflectance_065[y, x] + each * total(Term.RED)
        out.daylight.reflectance_065[y, x] = max(red, 0.0)


@kernel
def _move_clear_sky(
    inputs: MaskInputs, y: int, x: int, shift: float, others: tuple[float, float, float], out: MaskInputs
) -> None:
    """Write the clear sky that is `shift` warmer at 11 um, and has the other three departures."""
    clear, planck, (excess_37, split, third) = inputs.clear, inputs.channels.planck, others
    for band in range(T85, THERMAL_BANDS):
        kelvin = clear.temperature[y, band, x] + shift - where(band == T12, split, where(band == T85, third, 0.0))
        out.clear.temperature[y, band, x], out.clear.radiance[y, band, x] = kelvin, radiance(planck[band], kelvin)
    window, gain = clear.temperature[y, T11, x], math.exp(excess_37)
    emitted = gain * clear.radiance[y, T37, x] * radiance(planck[T37], window + shift) / radiance(planck[T37], window)
    out.clear.radiance[y, T37, x] = emitted
    out.clear.temperature[y, T37, x] = brightness_temperature(planck[T37], emitted)
    out.daylight.sunlight_37[y, x] = gain * inputs.daylight.sunlight_37[y, x]
