"""Compile or load every kernel before the first pass, by processing a few made-up lines."""

import asyncio
from collections.abc import AsyncIterator
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from ...config.sensors import THERMAL_ROLES, find_sensor
from ...monitoring.pictures.coastline import is_land
from ...monitoring.pulse import Pulse
from ...stages.background.screening import Geolocation
from ...stages.background.surface import SurfaceMap
from ...stages.height.retrieval import box_mean
from ...stages.mask.bayes import MaskCurves
from ..forecasts.weather_source import WeatherSource
from ..output.layout import own_variables
from ..output.writer import pack
from ..pipeline.assembly.products import GranuleProducts
from ..pipeline.runner import Pipeline
from ..pipeline.segment import Granule, Segment
from ..readers.sdr.counts import decode_band
from ..storage.chunks import whole_array
from ..storage.deflate import deflate_runs
from ..storage.tables import load_mask_curves

_SHAPE = 16, 16


def _filled(value: float | np.ndarray, dtype: type = np.float32) -> np.ndarray:
    return np.full(_SHAPE, value, dtype)


def warm_up_reader() -> None:
    for stored in (np.uint16, np.float32):
        decode_band(
            _filled(0, stored), 16, 1.0, 0.0, _filled(0, np.uint8), _filled(1, bool), _filled(0), _filled(0, np.uint16)
        )


async def warm_up(pipeline: Pipeline[WeatherSource]) -> None:
    sensor, moment = find_sensor("viirs", "npp"), datetime(2020, 1, 1, tzinfo=UTC)
    granule = Granule(sensor, moment, moment, _SHAPE, range(_SHAPE[0]), ("warm-up",))
    day_and_night = np.linspace(30, 130, _SHAPE[1])
    place = Geolocation(*(_filled(value) for value in (0, 0, day_and_night, 0, 20, 30)))
    bands = {band.name: _filled(250 if band.role in THERMAL_ROLES else 0.5) for band in sensor.bands}

    async def source() -> AsyncIterator[Segment]:
        yield Segment(granule, 0, np.full(_SHAPE[0], moment.timestamp()), place, bands, _filled(0, np.uint16))

    def finish(made: GranuleProducts) -> None:
        for product in made.products:
            for stored in own_variables(product, made.variables[product.name], made.granule.start):
                whole_array(pack(stored, pipeline.pool).values)
        is_land(pipeline.tables[SurfaceMap], place.latitude, place.longitude)
        box_mean(_filled(0), 1, 1)  # the height stage needs it only under multilayer cloud
        deflate_runs(_filled(0, np.uint8))  # only a run that writes files deflates
        warm_up_reader()

    # The optics run only on clouds, and a station's own mask might find none here.
    tables = {**pipeline.tables, MaskCurves: load_mask_curves(None)}
    unobserved = replace(pipeline, tables=tables, pulse=Pulse(), weather=pipeline.weather.without_forecasts())
    await unobserved.run(source(), lambda made: asyncio.to_thread(finish, made))
