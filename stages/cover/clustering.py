"""Property-distance clustering of one cell's cloudy pixels into layers (Raytheon 2002, section 3.3.2.3).

    PD = sqrt((depth - cluster's mean depth)^2 + (radius - cluster's mean radius)^2)

A pixel with a height but no optics stays in the cluster that it starts in.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...config.settings import CELL_DISTANCES
from ..compute.kernel import Doubles, Floats, kernel, known
from ..compute.lanes import Which, anywhere, distinct, each_run, how_many, in_run, only, sum_of_lanes, where
from ..compute.matrices import Vector, difference

LEVELS, CLUSTERS, OUTLIER = 3, 9, -1  # a cluster is its phase x LEVELS + its level
DEPTH, RADIUS, HEIGHT, PIXELS, WITH_OPTICS, LEAVING = range(6)  # the columns of a table of clusters
PROPERTIES, STATISTICS = 3, 6
_NORMALISED, _HEIGHT_AWARE = map(CELL_DISTANCES.index, ("normalised", "height-aware"))


class Rules(NamedTuple):
    level_borders: tuple[float, float] = (2500.0, 6000.0)
    settled_share: float = 0.1  # of each cluster's pixels may still move
    most_rounds: int = 20
    merge_below: float = 0.25 / math.e
    outlier_distance: float = 5.0  # times the cluster's mean
    metres_per_unit: float = 100.0  # ours: in the height-aware distance, as much as 1 of depth or 1 um


RULES = Rules()


class Members(NamedTuple):
    """A cell's cloudy pixels, in the first `count` places."""

    properties: Floats  # depth, radius, height; then pixel
    cluster: NDArray[np.int32]


@kernel
def starting_cluster(phase: int, height: float) -> int:
    """The cluster of a pixel's phase and level (section 3.3.2.2)."""
    return phase * LEVELS + int(height >= RULES.level_borders[0]) + int(height > RULES.level_borders[1])


@kernel
def find_layers(members: Members, count: int, distance: int, fewest: float, clusters: Doubles) -> bool:
    """Whether the search settled. It moves the members among the clusters, and leaves the clusters' means."""
    weights, settled = _weights(members, count, distance), False
    _note_clusters(members, count, clusters)
    _update_centroids(members, count, clusters)
    for _ in range(RULES.most_rounds):
        if not _any_phase_has_two(clusters):
            settled = True
            break
        settled = _reassign(members, count, weights, clusters)
        _update_centroids(members, count, clusters)
        if settled:
            break
    while _merge_one(members, count, weights, fewest, clusters):
        _update_centroids(members, count, clusters)
    if _drop_outliers(members, count, weights, clusters):
        _update_centroids(members, count, clusters)
    return settled


@kernel
def _weights(members: Members, count: int, distance: int) -> Vector:
    if distance == _NORMALISED:
        return _precision(members.properties, count, DEPTH), _precision(members.properties, count, RADIUS), 0.0
    return 1.0, 1.0, RULES.metres_per_unit**-2 if distance == _HEIGHT_AWARE else 0.0


@kernel
def _precision(properties: Floats, count: int, column: int) -> float:
    number = total = squares = 0.0
    for _, pixel in each_run((1, count)):
        value = properties[column, pixel]
        number, total = number + (in_run(pixel) & known(value)), total + where(known(value), value, 0.0)
    mean = sum_of_lanes(total) / sum_of_lanes(number)
    for _, pixel in each_run((1, count)):
        value = properties[column, pixel]
        squares += where(in_run(pixel) & known(value), (value - mean) ** 2, 0.0)
    return 1.0 / max(1e-6, sum_of_lanes(squares) / sum_of_lanes(number))


@kernel
def _squared_distance(weights: Vector, point: Vector, clusters: Doubles, cluster: int) -> float:
    depth, radius, height = difference(point, _centroid(clusters, cluster))
    return weights[0] * depth * depth + weights[1] * radius * radius + weights[2] * height * height


@kernel
def _centroid(clusters: Doubles, cluster: int) -> Vector:
    return float(clusters[cluster, DEPTH]), float(clusters[cluster, RADIUS]), float(clusters[cluster, HEIGHT])


@kernel
def _point(members: Members, pixel: int) -> Vector:
    own = members.properties
    return float(own[DEPTH, pixel]), float(own[RADIUS, pixel]), float(own[HEIGHT, pixel])


@kernel
def belongs(members: Members, pixel: int, cluster: int) -> Which:
    return in_run(pixel) & (int(members.cluster[pixel]) == cluster)


@kernel
def _note_clusters(members: Members, count: int, clusters: Doubles) -> None:
    """Mark the clusters that have a member. No other ever gains one."""
    for cluster in range(CLUSTERS):
        clusters[cluster, PIXELS] = 0.0
    for _, pixel in each_run((1, count)):
        for cluster in distinct(members.cluster[pixel], in_run(pixel)):
            clusters[cluster, PIXELS] = 1.0


@kernel
def _update_centroids(members: Members, count: int, clusters: Doubles) -> None:
    """Fill in the counts and means of each cluster that had members. Without optics, it is nobody's nearest."""
    for cluster in range(CLUSTERS):
        if not clusters[cluster, PIXELS]:
            continue
        pixels, with_optics, depths, radii, heights = 0, 0, 0.0, 0.0, 0.0
        for _, pixel in each_run((1, count)):
            own, (depth, radius, height) = belongs(members, pixel, cluster), _point(members, pixel)
            pixels, heights = pixels + how_many(own), heights + where(own, height, 0.0)
            own &= known(depth)
            with_optics, depths, radii = (
                with_optics + how_many(own),
                depths + where(own, depth, 0.0),
                radii + where(own, radius, 0.0),
            )
        clusters[cluster, PIXELS], clusters[cluster, WITH_OPTICS], clusters[cluster, LEAVING] = pixels, with_optics, 0.0
        clusters[cluster, HEIGHT] = sum_of_lanes(heights) / pixels
        clusters[cluster, DEPTH] = sum_of_lanes(depths) / with_optics
        clusters[cluster, RADIUS] = sum_of_lanes(radii) / with_optics


@kernel
def _any_phase_has_two(clusters: Doubles) -> bool:
    """Whether any phase has two clusters."""
    for first in range(0, CLUSTERS, LEVELS):
        if (clusters[first, PIXELS] > 0) + (clusters[first + 1, PIXELS] > 0) + (clusters[first + 2, PIXELS] > 0) > 1:
            return True
    return False


@kernel
def _reassign(members: Members, count: int, weights: Vector, clusters: Doubles) -> bool:
    """Whether few enough pixels moved, when each went to the nearest cluster of its own phase."""
    for _, pixel in each_run((1, count)):
        nearest = own = members.cluster[pixel]
        point, least, at_home = _point(members, pixel), np.inf, np.nan
        for cluster in range(CLUSTERS):
            if clusters[cluster, PIXELS]:
                squared, first = _squared_distance(weights, point, clusters, cluster), cluster - cluster % LEVELS
                nearer = (own >= first) & (own < first + LEVELS) & (squared < least)
                nearest, least = where(nearer, (cluster, squared), (nearest, least))
                at_home = where(own == cluster, squared, at_home)
        moves = in_run(pixel) & (least < at_home)
        for cluster in distinct(own, moves):
            clusters[cluster, LEAVING] += how_many(moves & (own == cluster))
        members.cluster[pixel] = where(moves, nearest, own)
    settled = True
    for cluster in range(CLUSTERS):
        pixels = clusters[cluster, PIXELS]
        settled &= not pixels or clusters[cluster, LEAVING] <= RULES.settled_share * pixels
    return settled


@kernel
def _pass_merging_test(clusters: Doubles, one: int, other: int) -> bool:
    """Whether MTC = |a - b| / (a + b) is under 0.25 / e for every property that both clusters have."""
    alike = True
    for column in range(PROPERTIES):
        a, b = clusters[one, column], clusters[other, column]
        alike &= not abs(a - b) >= RULES.merge_below * abs(a + b)
    return alike


@kernel
def _merge_one(members: Members, count: int, weights: Vector, fewest: float, clusters: Doubles) -> bool:
    """Whether a cluster was merged: the first that is too small or passes the test joins the nearest of its phase."""
    for one in range(CLUSTERS):
        target, least, first = OUTLIER, np.inf, one - one % LEVELS
        for other in range(first, first + LEVELS if clusters[one, PIXELS] else first):
            if (
                other != one
                and clusters[other, PIXELS]
                and (clusters[one, PIXELS] < fewest or _pass_merging_test(clusters, one, other))
            ):
                squared = _squared_distance(weights, _centroid(clusters, one), clusters, other)
                squared = squared if known(squared) else (clusters[one, HEIGHT] - clusters[other, HEIGHT]) ** 2
                target, least = (other, squared) if squared < least else (target, least)
        if target != OUTLIER:
            for _, pixel in each_run((1, count)):
                members.cluster[only(pixel, members.cluster[pixel] == one)] = target
            return True
    return False


@kernel
def _drop_outliers(members: Members, count: int, weights: Vector, clusters: Doubles) -> bool:
    """Whether any pixel was dropped for a PD over five times its cluster's mean (section 3.2.2.2)."""
    dropped = False
    for cluster in range(CLUSTERS):
        if not clusters[cluster, PIXELS]:
            continue
        distances = 0.0
        for _, pixel in each_run((1, count)):
            distance = math.sqrt(_squared_distance(weights, _point(members, pixel), clusters, cluster))
            distances += where(belongs(members, pixel, cluster), max(0.0, distance), 0.0)
        farthest = RULES.outlier_distance * sum_of_lanes(distances) / clusters[cluster, WITH_OPTICS]
        for _, pixel in each_run((1, count)):
            squared = _squared_distance(weights, _point(members, pixel), clusters, cluster)
            beyond = belongs(members, pixel, cluster) & (squared > farthest**2)
            if anywhere(beyond):
                members.cluster[only(pixel, beyond)], dropped = OUTLIER, True
    return dropped
