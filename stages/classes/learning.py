"""Learn classes by the dynamic cluster method (Desbois and Seze, section 2, steps a to c), and name them.

A class is named by what the retrievals say of its pixels. The names are those of the paper's section 7.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..background.clear_sky import ClearDaylight
from ..compute.kernel import Doubles, Floats
from ..compute.stage import stage
from ..cover.layers import LEVEL_BORDERS
from ..height.solver import Height
from ..optics.microphysics import CloudyScene
from ..phase.cloud_types import CloudType
from ..physics.channels import R065, T11, T12
from .classify import FEATURES, INFRARED, NIGHT_FEATURES, VISIBLE, ClassFeatures, ClassTable, CloudClass

SAMPLE_SIZE = 20_000


class Learning(NamedTuple):
    first_clusters: int = 14
    kernel_share: float = 0.02  # of the sample; a class smaller than its kernel is given up
    most_rounds: int = 60
    fewest_samples: int = 200  # for a set of day or of night classes of its own
    tied_within: float = 0.3  # squared distance of a night class from the day class whose name it takes
    unlike_factor: float = 3.0  # on the squared distance that 99 % of a class's sample lie within


class Naming(NamedTuple):
    """Thresholds for naming a class. They are ours: the paper names its classes by eye."""

    clear_below: float = 0.3  # cloudy share
    overcast_above: float = 0.7
    dust_split: float = -0.5  # K of 11 - 12 um
    haze_excess: float = 0.06  # reflectance above clear sky
    opaque: float = 0.85  # emissivity
    over_cloud: float = 0.3  # multilayer share, or reflectance above clear sky
    over_medium_below: float = 255.0  # K at 11 um
    mostly: float = 0.65


LEARNING, NAMING = Learning(), Naming()


class RetrievedProperties(NamedTuple):
    """What the retrievals say of a pixel, or the means over a class. Those of cloud are NaN without one."""

    cloudy: float
    land: float
    low: float
    high: float
    multilayer: float
    emissivity: float
    excess: float
    split: float


class LearningPixels(NamedTuple):
    latitude: Floats
    longitude: Floats
    values: Floats  # line; the features, then the traits; column


@stage()
def gather_learning_pixels(
    features: ClassFeatures, scene: CloudyScene, top: Height, daylight: ClearDaylight
) -> LearningPixels:
    """Each pixel's features, with the retrieved properties that will name its class."""
    observed, of_cloud = scene.observed, 0 * top.pressure
    traits = (
        scene.type > 0,
        scene.surface.cover > 0,
        of_cloud + (top.pressure >= LEVEL_BORDERS[0]),
        of_cloud + (top.pressure < LEVEL_BORDERS[1]),
        of_cloud + (scene.type == CloudType.MULTILAYER_ICE.value),
        top.emissivity,
        observed.reflectance[:, R065] - daylight.reflectance_065,
        observed.temperature[:, T11] - observed.temperature[:, T12],
    )
    values = np.concatenate([features.values, np.stack(traits, 1)], 1, dtype=np.float32)
    return LearningPixels(observed.latitude, observed.longitude, values)


class Sample:
    """The pixels with the least seeded hashes of place and temperature, so neither order nor cutting matters."""

    def __init__(self, seed: int) -> None:
        self._seed = np.uint64(seed)
        self._keys = np.empty(0, np.uint64)
        self.rows: Floats = np.empty((0, len(FEATURES) + len(RetrievedProperties._fields)), np.float32)

    def add(self, _: int, pixels: LearningPixels) -> None:
        window = pixels.values[:, INFRARED]
        keys = np.full(window.shape, self._seed)
        for field in (pixels.latitude, pixels.longitude, window):
            keys = (keys + field.view(np.uint32)) * np.uint64(0x9E3779B97F4A7C15)
            keys ^= keys >> np.uint64(31)
        wanted = ~np.isnan(window) & (keys <= self._keys[-1] if len(self._keys) == SAMPLE_SIZE else True)
        self._keep_least(keys[wanted], pixels.values.swapaxes(1, 2)[wanted])

    def join(self, later: "Sample") -> None:
        """Take in the sample of later pixels. The result is what one sample of them all would be."""
        self._keep_least(later._keys, later.rows)

    def _keep_least(self, keys: NDArray[np.uint64], rows: Floats) -> None:
        keys, rows = np.concatenate([self._keys, keys]), np.concatenate([self.rows, rows])
        first = np.unique(keys, return_index=True)[1][:SAMPLE_SIZE]
        self._keys, self.rows = keys[first], rows[first]

    def result(self) -> None:
        """Nothing, since one sample serves every granule."""


def learn_classes(sample: Floats, seed: int) -> ClassTable:
    """The day and night classes of a sample.

    A night class takes the name of the nearest day class, if one is near by the features that both have. One that
    had to be learned from sunlit pixels keeps its own, since the day's retrievals have named it already.
    """
    rows = sample.astype(float) if len(sample) else np.full((1, sample.shape[1]), np.nan)
    features, traits = np.hsplit(rows, [len(FEATURES)])
    spread = np.sqrt(_mean((features - _mean(features)) ** 2))
    scale = np.where(spread > 1e-6, spread, 1.0)
    points, by_day, rng = features / scale, ~np.isnan(features[:, VISIBLE]), np.random.default_rng(seed)
    in_the_dark = np.where(np.isin(np.arange(len(FEATURES)), NIGHT_FEATURES), points, np.nan)
    at_night = ~by_day if (~by_day).sum() >= LEARNING.fewest_samples else np.ones_like(by_day)

    def clusters_of(chosen_points: Doubles, chosen: NDArray[np.bool_]) -> list[tuple[Doubles, float, float, int]]:
        centres, variances, labels = dynamic_clusters(chosen_points[chosen], rng)
        distances = _squared_distances(chosen_points[chosen], centres) + variances
        return [
            (
                centres[n],
                variances[n],
                LEARNING.unlike_factor * np.quantile(distances[labels == n, n], 0.99) + 1,
                name_class(
                    RetrievedProperties(*_mean(traits[chosen][labels == n])), centres[n, INFRARED] * scale[INFRARED]
                ),
            )
            for n in np.argsort(centres[:, INFRARED], kind="stable")
        ]

    night = clusters_of(in_the_dark, at_night)
    day = clusters_of(points, by_day) if by_day.sum() >= LEARNING.fewest_samples or by_day.all() else []
    if day and not at_night.all():
        apart = _squared_distances(*(np.array([cluster[0] for cluster in own]) for own in (night, day)))
        night = [
            (*cluster[:3], day[own.argmin()][3]) if own.min() < LEARNING.tied_within else cluster
            for cluster, own in zip(night, apart, strict=True)
        ]
    centre, variance, farthest, name = map(np.array, zip(*day, *night, strict=True))
    floats = (values.astype(np.float32) for values in (scale, centre * scale, variance, farthest))
    return ClassTable._make([*floats, name.astype(np.int8)])


def dynamic_clusters(points: Doubles, rng: np.random.Generator) -> tuple[Doubles, Doubles, NDArray[np.intp]]:
    """Centres of gravity, variances of the kernels, and each point's class.

    A point joins the kernel whose points are nearest on average, and a class's new kernel is its most central points.
    """
    size = max(round(LEARNING.kernel_share * len(points)), 1)
    seeds = points[rng.choice(len(points), min(LEARNING.first_clusters, len(points)), replace=False)]
    kernels = [points[np.argsort(column, kind="stable")[:size]] for column in _squared_distances(points, seeds).T]
    labels = np.full(len(points), -1)
    for _ in range(LEARNING.most_rounds):
        middles, variances = np.array([_mean(k) for k in kernels]), np.array([_variance(k) for k in kernels])
        earlier, labels = labels, (_squared_distances(points, middles) + variances).argmin(1)
        kept = np.flatnonzero(np.bincount(labels) >= size)
        members = [points[labels == n] for n in kept]
        centres = np.array([_mean(own) for own in members])
        order = [
            np.argsort(_squared_distances(m, c[None])[:, 0], kind="stable")
            for m, c in zip(members, centres, strict=True)
        ]
        kernels = [own[nearest[:size]] for own, nearest in zip(members, order, strict=True)]
        if np.array_equal(earlier, labels):
            break
    variances = np.array([_variance(k) for k in kernels])
    used, labels = np.unique((_squared_distances(points, centres) + variances).argmin(1), return_inverse=True)
    return centres[used], variances[used], labels


def name_class(traits: RetrievedProperties, window: float) -> CloudClass:
    """The paper's name for a class with these mean properties and this 11 um temperature."""
    if traits.split < NAMING.dust_split and traits.land > 0.5 and not traits.high > 0.5:
        return CloudClass.DUST
    if traits.cloudy < NAMING.clear_below:
        if traits.excess > NAMING.haze_excess:
            return CloudClass.HAZE
        return CloudClass.LAND if traits.land > 0.5 else CloudClass.SEA
    if traits.cloudy < NAMING.overcast_above:
        return CloudClass.SEA_PARTLY_COVERED if traits.land < 0.5 < traits.low else CloudClass.THIN_OR_EDGES
    if traits.high > 0.5:
        if not traits.emissivity < NAMING.opaque:
            return CloudClass.HIGH_THICK
        if traits.multilayer > NAMING.over_cloud or traits.excess > NAMING.over_cloud:
            return CloudClass.CIRRUS_OVER_MEDIUM if window < NAMING.over_medium_below else CloudClass.CIRRUS_OVER_LOW
        return CloudClass.CIRRUS_OVER_SURFACE
    if traits.low > NAMING.mostly:
        return CloudClass.LOW
    return CloudClass.MEDIUM if 1 - traits.low > NAMING.mostly else CloudClass.LOW_AND_MEDIUM


def _mean(rows: Doubles) -> Doubles:
    """The mean of what is not missing, without numpy's warning where that is nothing."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(rows, 0) / np.isfinite(rows).sum(0))


def _variance(kernel: Doubles) -> float:
    return float(np.nansum(_mean((kernel - _mean(kernel)) ** 2)))


def _squared_distances(points: Doubles, centres: Doubles) -> Doubles:
    """Squared distances from each point to each centre, over the features that both have."""
    return np.asarray(sum(np.fmax((a[:, None] - b) ** 2, 0) for a, b in zip(points.T, centres.T, strict=True)))
