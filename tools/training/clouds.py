"""The true clouds of simulated pixels.

Half take their layers from a CloudSat profile. The rest are what its radar misses or one orbit lacks: fog, shallow
cloud, thin cirrus, ice with a sharp top, and storms. Optical depths and sizes are round estimates for each kind.
"""

from enum import IntEnum
from functools import cache
from typing import NamedTuple

import numpy as np
import xarray as xr
from common import DATA, Array

from nephostream.stages.background.atmosphere import HEIGHT, TEMPERATURE
from nephostream.stages.background.weather import LEVELS
from nephostream.stages.base.thickness import CIRRUS_EXTINCTION
from nephostream.stages.physics.cloud_optics import ICE, WATER
from nephostream.stages.simulator.deep_clouds import DeepClouds

from .draws import NEIGHBOURS, Draws

RADAR_MISSES = 900.0  # m at most, of the thin top of an ice cloud
LEAST_GAP = 300.0  # m between layers that count as two
THINNEST_TOP = 0.25  # optical depth; a fainter veil is not taken for the top
VEILED = 0.2  # of the radar's low and middle clouds have cirrus above that it misses
LIKE_NEIGHBOURS = 0.65  # of the cloudy pixels have their neighbourhood's cloud


class Sky(IntEnum):
    CLOUDSAT = 0
    SHALLOW = 1
    FOG = 2
    CIRRUS = 3
    MIDDLE_SHEET = 4
    SHARP_ICE = 5
    STORM = 6


SKY_SHARES = np.array([0.41, 0.21, 0.04, 0.19, 0.045, 0.07, 0.035])
SHALLOW_BELOW = np.array([0.35, 0, 0, 0.45, 0.2, 0.25, 0])  # the chance of shallow cloud under a single high layer


class Air(NamedTuple):
    """The true air over each pixel."""

    nodes: Array  # by neighbourhood
    ground: Array
    skin: Array
    tropopause: Array  # m
    sea: np.ndarray
    inversion: Array  # m above the ground of a lid on the boundary layer, or NaN

    def temperature(self, height: Array) -> Array:
        place = np.arange(len(height)) // NEIGHBOURS
        upper = ((self.nodes[place, HEIGHT] > height[:, None]).sum(1) - 1).clip(0, LEVELS - 2)
        (high, low), (cold, warm) = (self.nodes[place, row, [upper, upper + 1]] for row in (HEIGHT, TEMPERATURE))
        return cold + (warm - cold) * (high - height) / (high - low)


class Truth(NamedTuple):
    """Of the uppermost cloud. All but the first two mean nothing where the sky is clear."""

    cloudy: np.ndarray
    depth: Array  # of all layers, times their cover
    ice: np.ndarray
    multilayer: np.ndarray  # ice over a separate water cloud
    top: Array
    base: Array
    top_temperature: Array
    radiating_temperature: Array
    upper_depth: Array


@cache
def cloudsat_layers() -> tuple[Array, Array]:
    """Absolute latitude, ascending; and top and base of the upper two layers as shares of a usual troposphere."""
    orbit, rows = xr.load_dataset(DATA / "cloudsat" / "layers_20190102.nc"), []
    for latitude, ground, tops, bases in zip(
        *(orbit[name].values for name in ("latitude", "surface_height", "top_height", "base_height")), strict=True
    ):
        layers: list[list[float]] = []
        for top, base in sorted(zip(tops[tops > 0], bases[tops > 0], strict=True), reverse=True):
            if layers and layers[-1][1] - top < LEAST_GAP:
                layers[-1][1] = base
            else:
                layers.append([top, base])
        if layers:
            ground, tropopause = np.fmax(ground, 0), np.interp(abs(latitude), (20, 45, 70), (16500, 11500, 9000))
            heights = np.ravel([*layers, [np.nan, np.nan]][:2])
            rows.append([abs(latitude), *((heights - ground) / (tropopause - ground))])
    table = np.array(sorted(rows, key=lambda row: row[0]))
    return table[:, 0], table[:, 1:].T


def layer_heights(draw: Draws, air: Air, latitude: Array) -> tuple[np.ndarray, Array]:
    """The kind of sky; and top and base of the upper layer and of the lower one, in m above the ground."""
    room, sky = air.tropopause - air.ground, draw.rng.choice(len(Sky), draw.count, p=SKY_SHARES)
    sky[(sky == Sky.STORM) & (air.skin < 283)] = Sky.CLOUDSAT
    latitudes, profiles = cloudsat_layers()
    near = np.searchsorted(latitudes, np.abs(latitude)) + draw.error(0, 0.13 * len(latitudes))
    seen = profiles[:, np.abs(len(latitudes) - 1 - np.abs(len(latitudes) - 1 - near)).astype(int) % len(latitudes)]
    seen = seen * room * draw.factor(0, 0.06)
    seen[0] += (air.temperature(air.ground + seen[0]) < 245) * draw.uniform(0, RADAR_MISSES)

    low = np.where(np.isnan(air.inversion), 200 + draw.rng.gamma(2.6, 430, draw.count), air.inversion)
    low = np.minimum(low * draw.factor(0, 0.06), 0.5 * room)
    shallow = np.array([low, low - np.minimum(350 * draw.factor(0, 0.6), 0.9 * low)])
    high, middle = room * (1 - 0.4 * draw.uniform() ** 1.6), np.minimum(draw.uniform(2000, 7500), 0.75 * room)
    sheet = room * draw.uniform(0.5, 1)
    storm = np.where(draw.chance(0.3), room + draw.uniform(0, 2000), room * draw.uniform(0.7, 1))
    made = {
        Sky.SHALLOW: shallow,
        Sky.FOG: [draw.uniform(60, 450), 0 * room],
        Sky.CIRRUS: [high, high - np.minimum(1400 * draw.factor(0, 0.55), 0.5 * high)],
        Sky.MIDDLE_SHEET: [middle, middle - np.minimum(450 * draw.factor(0, 0.5), 0.5 * middle)],
        Sky.SHARP_ICE: [
            sheet,
            sheet - np.where(draw.chance(0.5), 1100 * draw.factor(0, 0.5), sheet * draw.uniform(0.5, 0.95)),
        ],
        Sky.STORM: [storm, np.where(draw.chance(0.65), draw.uniform(400, 2000), storm * draw.uniform(0.3, 0.6))],
    }
    heights = np.where(sky == Sky.CLOUDSAT, seen, np.nan)
    veiled = (sky == Sky.CLOUDSAT) & (seen[0] < 0.55 * room) & draw.chance(VEILED)
    sky[veiled], heights[2:, veiled] = Sky.CIRRUS, seen[:2, veiled]
    for kind, upper in made.items():
        heights[:2, sky == kind] = np.asarray(upper)[:, sky == kind]
    heights[0] = np.where(sky == Sky.STORM, heights[0], heights[0].clip(150, room + 300))
    heights[1] = heights[1].clip(0, heights[0] - 50)
    hidden = np.isnan(heights[2]) & draw.chance(SHALLOW_BELOW[sky])
    heights[2:, hidden] = shallow[:, hidden]
    heights[2:, ~(heights[2] < heights[1] - LEAST_GAP) | (heights[2] < 100)] = np.nan
    heights[3] = heights[3].clip(0, heights[2] - 50)
    return sky, heights


def one_layer(draw: Draws, air: Air, sky: np.ndarray, top: Array, base: Array) -> DeepClouds:
    """A layer of one phase, which goes by the temperature of its top. The heights are above the ground."""
    present, thickness = np.isfinite(top), np.nan_to_num(top - base, nan=100) / 1000
    top = air.ground + np.nan_to_num(top, nan=100)
    base, above, cold = top - 1000 * thickness, top - air.ground, air.temperature(top)
    half_ice = np.where(sky == Sky.MIDDLE_SHEET, 242, np.interp(thickness, (0.5, 3), (245, 256)))
    ice = (cold < 235) | ((cold < 268) & (cold < half_ice + draw.rng.logistic(0, 4.5, draw.count)))

    extinction = np.interp(air.temperature((top + base) / 2), (190, 210, 230, 250, 270), CIRRUS_EXTINCTION)
    ice_depth = np.select(
        [sky == Sky.CIRRUS, sky == Sky.SHARP_ICE, sky == Sky.STORM],
        [0.6 * draw.factor(0, 0.85), 7 * thickness * draw.factor(0, 0.8), 5 * thickness * draw.factor(0, 0.7)],
        extinction * thickness * (1.3 + thickness / 1.6) * draw.factor(0, 0.85),
    )
    water_depth = np.minimum(8 * (thickness / 0.4) ** 0.45 * draw.factor(0, 0.95), 20 + 200 * thickness)
    ice_radius = np.interp(cold, (195, 255), (18, 36)) * draw.factor(0, 0.35)
    water_radius = np.where(air.sea, 12, 9) * np.where(sky == Sky.FOG, 0.75, 1) * draw.factor(0, 0.3)

    # A mixed boundary layer cools upward from the surface, whatever the levels of the profile say.
    mixed = ~ice & np.isfinite(air.inversion) & (above < 1.3 * air.inversion)
    cooled = air.skin - air.sea * draw.uniform(0, 1.5) - above * draw.uniform(0.0058, 0.0085)
    warmer = np.where(mixed & air.sea, (cooled - cold).clip(-12, 2), mixed * -draw.uniform(0, 4))
    warmer -= (top - air.tropopause).clip(0) * draw.uniform(0.004, 0.008) * (sky == Sky.STORM)
    return DeepClouds(
        np.where(ice, ICE, WATER),
        present * np.where(ice, ice_depth.clip(0.12, 150), water_depth.clip(0.5, 120)),
        np.where(ice, ice_radius.clip(7, 70), water_radius.clip(3.5, 28)),
        top,
        base,
        np.where(
            ice,
            1 + draw.uniform(0, np.select([sky == Sky.SHARP_ICE, sky == Sky.STORM], [0.2, 0.6], 1.4)),
            draw.uniform(0.6, 1),
        ),
        warmer,
    )


def split_by_phase(draw: Draws, air: Air, layer: DeepClouds) -> tuple[DeepClouds, DeepClouds]:
    """A layer's lower and upper part. Deep ice is water lower down, and supercooled water often has ice under it."""
    thickness, ice = layer.top - layer.base, layer.phase == ICE
    at_top, at_base = air.temperature(layer.top), air.temperature(layer.base)
    melts = ice & (at_base > 262) & (thickness > 2500)
    snows = ~ice & (at_top < 266) & draw.chance(np.where(thickness > 1200, 0.8, 0.35))
    share = np.where(melts, ((258 - at_top) / (at_base - at_top + 1e-3)).clip(0.3, 0.95), 1)
    share = np.where(snows, np.minimum(draw.uniform(150, 600) / thickness, 0.7), share)
    parting, upper_depth = layer.top - share * thickness, layer.depth * np.where(snows, draw.uniform(0.2, 0.9), share)
    lower_depth = melts * 10 * draw.factor(0, 0.8) + snows * np.minimum(thickness / 700, layer.depth) * draw.factor(
        0, 0.8
    )
    lower = layer._replace(
        phase=np.where(ice, WATER, ICE),
        depth=lower_depth.clip(0, 100),
        radius=np.where(ice, 11, 42) * draw.factor(0, 0.25),
        top=parting,
        shape=np.ones(draw.count),
    )
    return lower, layer._replace(depth=np.where(melts | snows, upper_depth, layer.depth), base=parting)


def level_of_depth(clouds: DeepClouds, depth: Array) -> Array:
    """The height at this optical depth below the top of each layer."""
    share = (depth / np.maximum(clouds.depth, 1e-6)).clip(0, 1)
    return clouds.top - (clouds.top - clouds.base) * share ** (1 / clouds.shape)


def true_clouds(draw: Draws, air: Air, latitude: Array, cloudiness: Array) -> tuple[DeepClouds, Array, Truth]:
    """Three layers for each pixel, the share of it that they cover, and what a retrieval should find."""
    sky, heights = layer_heights(draw, air, latitude)
    upper = one_layer(draw, air, sky, *heights[:2])
    parts = one_layer(draw, air, np.full_like(sky, Sky.CLOUDSAT), *heights[2:]), *split_by_phase(draw, air, upper)
    source = np.where(draw.chance(LIKE_NEIGHBOURS), draw.place * NEIGHBOURS, np.arange(draw.count))
    clouds, cloudy = DeepClouds(*np.array(parts).swapaxes(0, 1)[..., source]), draw.chance(cloudiness)
    clouds.depth[:] = (clouds.depth * cloudy * [draw.factor(0, 0.4), *[draw.factor(0, 0.4)] * 2]).clip(0, 150)
    clouds.radius[:] *= draw.factor(0, 0.08)
    low = clouds.top[2] - air.ground < 4000
    broken = draw.chance(np.where(low, 0.55 - 0.45 * cloudiness, 0.08))
    cover = np.where(broken, draw.uniform(0.25, 1), 1)

    ice, own_depth = clouds.phase[2] == ICE, clouds.depth[1:].sum(0)
    # Emission comes from about half way into a thin cloud, and from an optical depth near 1.7 in a thick one.
    radiating = level_of_depth(clouds, clouds.depth / 2 / (1 + (clouds.depth / 3.4) ** 2) ** 0.5)[2]
    truth = Truth(
        cloudy,
        cover * clouds.depth.sum(0),
        ice,
        ice & (clouds.depth[0] > 0) & (clouds.phase[0] == WATER),
        clouds.top[2],
        clouds.base[1],
        air.temperature(clouds.top[2]) + clouds.warmer[2],
        air.temperature(radiating) + clouds.warmer[2],
        own_depth,
    )
    return DeepClouds(np.int8([clouds.phase]), *(np.float32([field]) for field in clouds[1:])), cover, truth
