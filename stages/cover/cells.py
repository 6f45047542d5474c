"""Cloud cover and up to four layers in each cell of pixels (Raytheon 2002, sections 3.3.2.4 and 3.3.2.5).

Cells start at a granule's first row.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ...config.settings import CELL_DISTANCES, Settings
from ..compute.kernel import (
    MISSING,
    Categories,
    Doubles,
    Floats,
    Integers,
    kernel,
    known,
    missing_categories,
    missing_floats,
    unset_floats,
)
from ..compute.lanes import LANES, each_run, every_lane, how_many, in_run, only, sum_of_lanes, to_the_front
from ..compute.matrices import Vector
from ..compute.product import Extent
from .cloud_summary import CloudQualityFlag, PixelPhase, PlacedClouds
from .clustering import (
    CLUSTERS,
    DEPTH,
    HEIGHT,
    LEVELS,
    PIXELS,
    PROPERTIES,
    RADIUS,
    STATISTICS,
    Members,
    belongs,
    find_layers,
    starting_cluster,
)

MOST_CELL_PIXELS = 255  # a side


class MainLayer(IntEnum):
    UPPERMOST = 1
    SECOND = 2
    THIRD = 3
    FOURTH = 4


class LayerType(IntEnum):
    NONE = 0
    STRATUS = 1
    ALTOCUMULUS = 2
    CUMULUS = 3
    CIRRUS = 4
    CIRROCUMULUS = 5


class CellFlag(IntEnum):
    """Bits."""

    NO_INPUT = 1
    PIXELS_MISSING = 2
    NOT_SETTLED = 4
    MORE_LAYERS = 8
    OUT_OF_RANGE = 16


# The paper's table 4: the spans of optical depth, size (um) and height (m), and the phases that a type can have.
_TYPES = {
    LayerType.STRATUS: ((1, 10), (2, 25), (0, 2500), {PixelPhase.WATER}),
    LayerType.ALTOCUMULUS: ((2, 32), (4, 30), (1500, 5500), {PixelPhase.WATER, PixelPhase.MIXED, PixelPhase.ICE}),
    LayerType.CUMULUS: ((3, 50), (5, 50), (200, 6500), {PixelPhase.WATER, PixelPhase.MIXED, PixelPhase.ICE}),
    LayerType.CIRRUS: ((0.01, 5), (10, 100), (6000, 12000), {PixelPhase.ICE}),
    LayerType.CIRROCUMULUS: ((1, 8), (30, 120), (6000, 15000), {PixelPhase.ICE}),
}
TYPE_MIDDLES = np.mean([spans[:3] for spans in _TYPES.values()], -1)
TYPE_PHASES = np.array([[sky in spans[3] for sky in PixelPhase] for spans in _TYPES.values()])
_LAYERS, _QUALITY_BITS = len(MainLayer), len(CloudQualityFlag)


class Cells(NamedTuple):
    """The product's fields. The first five are by cell, and the rest by layer and cell."""

    latitude: Floats
    longitude: Floats
    total: Floats
    unassigned: Floats
    quality: Categories
    fraction: Floats
    height: Floats
    depth: Floats
    radius: Floats
    layer_latitude: Floats
    layer_longitude: Floats
    phase: Categories
    type: Categories
    quality_flags: Categories


class _Options(NamedTuple):
    size: int
    distance: int
    least_share: float


class _Scratch(NamedTuple):
    members: Members
    places: Floats  # under each member's top: the three parts of a unit vector, then member
    quality_flags: Integers  # of each member
    clusters: Doubles
    chosen: Integers


def cell_pixels(settings: Settings, pixel_km: float) -> int:
    size, in_km = settings.cell_size
    return min(max(round(size / pixel_km if in_km else size), 1), MOST_CELL_PIXELS)


class CellReducer:
    def __init__(self, extent: Extent, settings: Settings) -> None:
        size = cell_pixels(settings, extent.pixel_km)
        self._options = _Options(size, CELL_DISTANCES.index(settings.cell_distance), settings.cell_least_percent / 100)
        shape = math.ceil(extent.rows / size), math.ceil(extent.columns / size)
        self._cells = Cells._make(
            [missing_floats(*shape) for _ in range(4)]
            + [np.full(shape, CellFlag.NO_INPUT, np.int8)]
            + [missing_floats(_LAYERS, *shape) for _ in range(6)]
            + [missing_categories(_LAYERS, *shape) for _ in range(3)]
        )
        most = size * size + LANES  # members are written a whole run at a time
        members = Members(unset_floats(PROPERTIES, most), np.empty(most, np.int32))
        clusters, chosen = np.empty((CLUSTERS, STATISTICS)), np.empty(_LAYERS, np.int64)
        self._scratch = _Scratch(members, unset_floats(3, most), np.empty(most, np.int32), clusters, chosen)
        self._waiting: list[PlacedClouds] = []  # the lines so far of one row of cells
        self._row = 0

    def add(self, first_row: int, fields: PlacedClouds) -> None:
        size, start = self._options.size, 0
        while start < len(fields.sky):
            self._row, taken = divmod(first_row + start, size)
            self._waiting.append(PlacedClouds._make(field[start : start + size - taken] for field in fields))
            start += size - taken
            if start <= len(fields.sky):
                self._finish_row()

    def result(self) -> Cells:
        if self._waiting:
            self._finish_row()
        return self._cells

    def _finish_row(self) -> None:
        parts, self._waiting = self._waiting, []
        lines = PlacedClouds._make(map(np.concatenate, zip(*parts, strict=True))) if parts[1:] else parts[0]
        _describe_cells(lines, self._row, self._options, self._scratch, self._cells)


@kernel
def match_type(clusters: Doubles, cluster: int) -> int:
    """The type of the cluster's phase with the least TMI = sum of ((mean - type's) / type's)^2 (section 3.3.2.4).

    A property that is missing is left out.
    """
    best, least = 0, np.inf
    for kind in range(len(TYPE_MIDDLES)):
        index = 0.0
        for column in range(PROPERTIES):
            index += max(0.0, (clusters[cluster, column] / TYPE_MIDDLES[kind, column] - 1.0) ** 2)
        if TYPE_PHASES[kind, cluster // LEVELS + PixelPhase.WATER.value] and index < least:
            best, least = kind + 1, index
    return best


@kernel
def _degrees_of(a: float, b: float, c: float) -> tuple[float, float]:
    return math.degrees(math.atan2(c, math.sqrt(a * a + b * b))), math.degrees(math.atan2(b, a))


@kernel
def _describe_cells(lines: PlacedClouds, row: int, options: _Options, scratch: _Scratch, out: Cells) -> None:
    for cell in range(out.total.shape[1]):
        valid, cloudy, count, (a, b, c) = _gather_members(lines, cell * options.size, options.size, scratch)
        if a or b or c:
            out.latitude[row, cell], out.longitude[row, cell] = _degrees_of(a, b, c)
        if valid:
            settled = find_layers(
                scratch.members, count, options.distance, options.least_share * valid, scratch.clusters
            )
            layers, spare = _choose_layers(scratch.clusters, scratch.chosen)
            assigned = _describe_layers(count, layers, valid, scratch, row, cell, out)
            out.total[row, cell], out.unassigned[row, cell] = cloudy / valid, (cloudy - assigned) / valid
            out.quality[row, cell] = (
                CellFlag.PIXELS_MISSING.value * (valid < options.size**2)
                | CellFlag.NOT_SETTLED.value * (not settled)
                | CellFlag.MORE_LAYERS.value * (spare > 0)
            )


@kernel
def _gather_members(lines: PlacedClouds, first: int, size: int, scratch: _Scratch) -> tuple[int, int, int, Vector]:
    """Copy a cell's clouds that have a top. Count its valid and cloudy pixels and those, and sum up its positions."""
    valid = cloudy = count = 0
    a = b = c = 0.0
    for y, run in each_run((len(lines.sky), min(size, lines.sky.shape[1] - first))):
        x, onward = run + first, every_lane() + count
        placed = only(x, known(lines.ground[y, 0, x]))
        a, b, c = a + lines.ground[y, 0, placed], b + lines.ground[y, 1, placed], c + lines.ground[y, 2, placed]
        sky, height = lines.sky[y, x], lines.height[y, x]
        member, own = (sky > 0) & known(height), scratch.members.properties
        own[DEPTH, onward], own[RADIUS, onward] = (
            to_the_front(lines.depth[y, x], member),
            to_the_front(lines.radius[y, x], member),
        )
        own[HEIGHT, onward] = to_the_front(height, member)
        scratch.members.cluster[onward] = to_the_front(starting_cluster(sky - PixelPhase.WATER.value, height), member)
        scratch.quality_flags[onward] = to_the_front(lines.quality_flags[y, x], member)
        for axis in range(3):
            scratch.places[axis, onward] = to_the_front(lines.cloud[y, axis, x], member)
        valid, cloudy = valid + how_many(in_run(x) & (sky != MISSING)), cloudy + how_many(sky > 0)
        count += how_many(member)
    return valid, cloudy, count, (float(sum_of_lanes(a)), float(sum_of_lanes(b)), float(sum_of_lanes(c)))


@kernel
def _choose_layers(clusters: Doubles, chosen: Integers) -> tuple[int, int]:
    """How many layers there are, and how many clusters are left over. `chosen` gets the largest, top first."""
    layers = spare = 0
    for cluster in range(CLUSTERS):
        pixels = clusters[cluster, PIXELS]
        if not pixels:
            continue
        larger = 0
        for other in range(CLUSTERS):
            larger += clusters[other, PIXELS] > pixels or (clusters[other, PIXELS] == pixels and other < cluster)
        if larger >= _LAYERS:
            spare += 1
            continue
        place = layers
        while place and clusters[chosen[place - 1], HEIGHT] < clusters[cluster, HEIGHT]:
            chosen[place], place = chosen[place - 1], place - 1
        chosen[place], layers = cluster, layers + 1
    return layers, spare


@kernel
def _describe_layers(count: int, layers: int, valid: int, scratch: _Scratch, row: int, cell: int, out: Cells) -> float:
    """How many pixels the layers hold. Each gets its means, and the flags of over half of its pixels."""
    clusters, assigned = scratch.clusters, 0.0
    for layer in range(_LAYERS):
        at = layer, row, cell
        out.fraction[at] = out.phase[at] = out.type[at] = out.quality_flags[at] = 0
        if layer < layers:
            cluster = scratch.chosen[layer]
            pixels = clusters[cluster, PIXELS]
            out.fraction[at], assigned = pixels / valid, assigned + pixels
            out.height[at], out.depth[at], out.radius[at] = (
                clusters[cluster, HEIGHT],
                clusters[cluster, DEPTH],
                clusters[cluster, RADIUS],
            )
            out.layer_latitude[at], out.layer_longitude[at] = _middle_of(scratch, count, cluster)
            out.phase[at], out.type[at] = cluster // LEVELS + PixelPhase.WATER.value, match_type(clusters, cluster)
            for bit in range(_QUALITY_BITS):
                flagged = 0
                for _, pixel in each_run((1, count)):
                    flagged += how_many(
                        belongs(scratch.members, pixel, cluster) & (scratch.quality_flags[pixel] >> bit & 1 != 0)
                    )
                out.quality_flags[at] |= (2 * flagged > pixels) << bit
    return assigned


@kernel
def _middle_of(scratch: _Scratch, count: int, cluster: int) -> tuple[float, float]:
    a = b = c = 0.0
    for _, pixel in each_run((1, count)):
        own = only(pixel, belongs(scratch.members, pixel, cluster))
        a, b, c = a + scratch.places[0, own], b + scratch.places[1, own], c + scratch.places[2, own]
    return _degrees_of(float(sum_of_lanes(a)), float(sum_of_lanes(b)), float(sum_of_lanes(c)))
