"""The unit of work: a few lines, with everything that the stages have found out about them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ...stages.aerosol.blue import BandsInUse
from ...stages.background.screening import Measurements
from ...stages.background.weather import Weather
from ...stages.cover.layers import Footprint
from ...stages.phase.quality import SensorRoles
from ...stages.physics.channels import (
    Channels,
    SoundingChannels,
    arrange_channels,
    arrange_sounding_channels,
    sun_distance,
)
from ...stages.physics.eclipse import eclipse_at
from .segment import Granule
from .sequencer import Pass, Placed

BLOCK_PIXELS = 52_000  # one VIIRS scan; each stage that reads context holds one back, at some 20 MB
FILE_BLOCK_SCALE = 1.5  # it saves 7 % of the time for 70 MB, which a service has not to spare
BLOCK_LINES = 8, 8192  # the fewest and the most
# The weather and the Moon move on in steps of the clock, not of the blocks, so how a pass is cut cannot show in them.
WEATHER_STEP_SECONDS = 30

CLIMATOLOGY = "climatology"  # in place of a forecast's name

Fields = Mapping[type, Any]


class WeatherProvider(Protocol):
    def at(self, moment: datetime) -> tuple[Weather, tuple[str, ...]]:
        """The weather, and the names of the files that it came from."""


@dataclass(frozen=True)
class Block:
    overpass: Pass
    lines: range  # in the pass
    granule: Granule
    rows: range  # in the granule
    times: NDArray[np.float64]  # of each line's scan
    nwp_sources: tuple[str, ...]
    fields: Fields


def make_blocks(
    placed: Placed, weather: WeatherProvider, tables: Fields, cuts: Sequence[int], scale: float
) -> Iterator[Block]:
    """Cut a segment into blocks of `scale` times the usual size, each with its weather and the tables.

    Blocks also end at `cuts`, counted in lines from the granule's first.
    """
    segment, granule = placed.segment, placed.segment.granule
    bands = granule.sensor.choose(segment.bands)
    step = int(np.clip(scale * BLOCK_PIXELS // granule.shape[1], *BLOCK_LINES))
    slots = segment.times // WEATHER_STEP_SECONDS
    edges = np.union1d(np.arange(0, len(slots), step), np.flatnonzero(np.diff(slots)) + 1)
    asked = (granule.observed.start + cut - segment.first_row for cut in cuts)
    for start, stop in pairwise(sorted({*edges.tolist(), *(n for n in asked if 0 < n < len(slots)), len(slots)})):
        part = segment.cut(segment.first_row + start, segment.first_row + stop)
        moment = datetime.fromtimestamp(slots[start] * WEATHER_STEP_SECONDS, UTC)
        now, nwp_sources = weather.at(moment)
        channels = arrange_channels(granule.sensor, part.bands, sun_distance(moment.timetuple().tm_yday))
        fields = {
            Measurements: Measurements(
                part.geolocation,
                {role: part.bands[band.name] for role, band in bands.items()},
                part.flags,
                eclipse_at(moment + timedelta(seconds=WEATHER_STEP_SECONDS / 2)),
                granule.sensor.not_due,
                granule.sensor.alternating,
            ),
            BandsInUse: BandsInUse(bands),
            SensorRoles: SensorRoles(frozenset(band.role for band in granule.sensor.bands)),
            Channels: channels,
            SoundingChannels: arrange_sounding_channels(granule.sensor, part.bands, channels),
            Weather: now,
            Footprint: Footprint(granule.pixel_size),
            **tables,
        }
        lines = range(placed.position + start, placed.position + stop)
        yield Block(placed.overpass, lines, granule, part.rows, part.times, nwp_sources, fields)
