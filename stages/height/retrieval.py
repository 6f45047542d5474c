"""Cloud-top temperature, pressure and height, by optimal estimation in two rounds (NOAA's ACHA).

The prior is the cloud network's. Radiative centres are solved first. They then draw the priors of the thinner ice
around them, and the water clouds among them give the lower layer under multilayer pixels.
"""

from typing import NamedTuple

import numpy as np

from ..background.atmosphere import Atmosphere, gather_batches
from ..background.screening import Observations
from ..background.surface import Surface
from ..background.texture import Texture
from ..compute.batches import SKIP
from ..compute.boxes import box_sum
from ..compute.kernel import (
    MISSING,
    Categories,
    Floats,
    Integers,
    blank_floats,
    kernel,
    known,
    missing_floats,
    unset_floats,
)
from ..compute.lanes import Which, anywhere, columns_of, each_run, pick, where
from ..compute.stage import Window, stage
from ..mask.clear_reference import ClearReference
from ..phase.cloud_network import CloudEstimates
from ..phase.cloud_types import CloudType, PhaseFlag, is_ice
from ..phase.median_filter import Phase
from ..phase.radiative_centre import RadiativeCentre
from ..physics.channels import Channels
from ..physics.cloud_optics import CloudOptics
from .forward_model import beta_relations
from .solver import Height, HeightInputs, HeightQuality, Layering, NeighbourPriors, solve

CENTRE_REACH = 8  # pixels each way; a farther centre says little about this cloud's height
LOWER_CLOUD_COLUMNS = 48  # each way, and CENTRE_REACH lines: more lines would be more latency


_LAYERING_OF_TYPE = np.array(
    [SKIP, SKIP, *[Layering.WATER] * 3, *[Layering.ICE] * 2, Layering.ICE_OVER_WATER, Layering.UNKNOWN], np.float32
)


class SolvedCentres(NamedTuple):
    """What solved centres pass to their neighbours; missing elsewhere."""

    temperature: Floats
    emissivity: Floats
    water_level: Floats  # only for water clouds


class _Clouds(NamedTuple):
    """The part of the inputs that decides a pixel's round. Each array that a kernel takes adds to its compiling."""

    type: Categories
    lines_to_centre: Categories
    columns_to_centre: Categories


class FirstRound(NamedTuple):
    height: Height
    anchors: SolvedCentres


@stage()
def gather_height_inputs(
    observed: Observations,
    surface: Surface,
    atmosphere: Atmosphere,
    clear: ClearReference,
    texture: Texture,
    network: CloudEstimates,
    centre: RadiativeCentre,
    phase: Phase,
    channels: Channels,
    optics: CloudOptics,
) -> HeightInputs:
    """All that both rounds read, in one tuple."""
    cloud = network, phase.type, centre.lines_away, centre.columns_away
    return HeightInputs(
        observed, surface, atmosphere, clear, texture, *cloud, channels, beta_relations(optics, channels)
    )


@stage()
def solve_centres(inputs: HeightInputs) -> FirstRound:
    """The first round: tops of the single-layer radiative centres, and of the clouds that take no prior from those."""
    shape = inputs.type.shape
    (quality, inversion), kinds = np.empty((2, *shape), np.int8), np.empty(shape, np.int32)
    height = Height._make([*missing_floats(len(Height._fields) - 2, *shape), quality, inversion])
    _begin_first_round(_clouds_of(inputs), height, kinds)
    anchors, nothing = SolvedCentres(*missing_floats(3, *shape)), blank_floats(*shape)
    neighbours = NeighbourPriors(nothing, nothing, nothing)
    solve(gather_batches(inputs.atmosphere, kinds), inputs, neighbours, height, anchors.water_level)
    _keep_centres(_clouds_of(inputs), height, anchors)
    return FirstRound(height, anchors)


@stage()
def select_anchors(first: FirstRound) -> SolvedCentres:
    """The part of the first round that the line buffer must hold."""
    return first.anchors


@stage(context=CENTRE_REACH, completes=FirstRound)
def solve_height(inputs: HeightInputs, first: FirstRound, around: Window[SolvedCentres], phase: Phase) -> Height:
    """The second round: tops of the ice that is no single-layer centre, with priors from the solved centres."""
    shape, height, nothing = inputs.type.shape, first.height, blank_floats(*inputs.type.shape)
    neighbours, kinds = NeighbourPriors._make([*unset_floats(2, *shape), nothing]), np.empty(shape, np.int32)
    if _begin_second_round(_clouds_of(inputs), around.fields, around.context, neighbours, kinds):
        lower_level = box_mean(around.fields.water_level, around.context, LOWER_CLOUD_COLUMNS)
        neighbours = neighbours._replace(lower_level=lower_level)
    solve(gather_batches(inputs.atmosphere, kinds), inputs, neighbours, height, unset_floats(*shape))
    if (aerosol := phase.flags & PhaseFlag.THICK_AEROSOL.value).any():
        height.quality[(aerosol != 0) & (height.quality == HeightQuality.GOOD.value)] = HeightQuality.MARGINAL
    return height


def box_mean(levels: Floats, reach: int, across: int) -> Floats:
    """The mean of the values within `reach` lines and `across` columns, to 1/256."""
    _count_levels(levels, terms := np.empty((2, *levels.shape), np.int32))
    total, count = (box_sum(term, reach, across).astype(np.float32) for term in terms)
    with np.errstate(invalid="ignore"):
        return np.asarray(total / (256 * count))


@kernel
def _count_levels(levels: Floats, out: Integers) -> None:
    for y, x in each_run(levels.shape):
        out[0, y, x], out[1, y, x] = int(max(0.0, 256.0 * levels[y, x])), known(levels[y, x])


def _clouds_of(inputs: HeightInputs) -> _Clouds:
    return _Clouds(inputs.type, inputs.lines_to_centre, inputs.columns_to_centre)


@kernel
def _is_centre(clouds: _Clouds, y: int, x: int) -> Which:
    own: Which = (clouds.lines_to_centre[y, x] == 0) & (clouds.columns_to_centre[y, x] == 0)
    own &= clouds.type[y, x] != CloudType.MULTILAYER_ICE
    return own


@kernel
def _waits(clouds: _Clouds, y: int, x: int) -> Which:
    """Whether a pixel is for the second round. Only ice asks its neighbours."""
    return is_ice(clouds.type[y, x]) & ~_is_centre(clouds, y, x)


@kernel
def _layering(clouds: _Clouds, y: int, x: int) -> int:
    return int(pick(_LAYERING_OF_TYPE, (max(clouds.type[y, x], 0),)))


@kernel
def _begin_first_round(clouds: _Clouds, out: Height, kinds: Integers) -> None:
    for y, x in each_run(kinds.shape):
        out.quality[y, x] = where(clouds.type[y, x] == CloudType.CLEAR, HeightQuality.CLEAR, HeightQuality.NO_RETRIEVAL)
        out.inversion[y, x], kinds[y, x] = MISSING, where(_waits(clouds, y, x), SKIP, _layering(clouds, y, x))


@kernel
def _keep_centres(clouds: _Clouds, height: Height, out: SolvedCentres) -> None:
    """Leave in `out` what the well solved centres found. It has the level of every water cloud to begin with."""
    for y, x in each_run(clouds.type.shape):
        kept = _is_centre(clouds, y, x) & (height.quality[y, x] <= HeightQuality.MARGINAL)
        found = height.radiating_temperature[y, x], height.emissivity[y, x], out.water_level[y, x]
        out.temperature[y, x], out.emissivity[y, x], out.water_level[y, x] = where(
            kept, found, (np.nan, np.nan, np.nan)
        )


@kernel
def _begin_second_round(
    clouds: _Clouds, anchors: SolvedCentres, context: int, out: NeighbourPriors, kinds: Integers
) -> bool:
    """Give the waiting pixels their kind, and the priors of a near centre of ice. Say if any is multilayer."""
    multilayer = False
    for y, x in each_run(kinds.shape):
        waits, lines, columns = _waits(clouds, y, x), clouds.lines_to_centre[y, x], clouds.columns_to_centre[y, x]
        kinds[y, x] = where(waits, _layering(clouds, y, x), SKIP)
        if anywhere(waits):
            near = max(abs(lines), abs(columns)) <= CENTRE_REACH
            there = y + context + where(near, lines, 0), columns_of(x) + where(near, columns, 0)
            drawn, found = (
                near & ~known(anchors.water_level[there]),
                (anchors.temperature[there], anchors.emissivity[there]),
            )
            out.centre_temperature[y, x], out.centre_emissivity[y, x] = where(drawn, found, (np.nan, np.nan))
            multilayer |= anywhere(clouds.type[y, x] == CloudType.MULTILAYER_ICE)
    return multilayer
