"""Choose the weather for a moment: the forecasts around it or, failing those, the climatology."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from ..config.errors import FileError
from ..stages.weather import Weather, WeatherGrid
from .netcdf import blaming

CLIMATOLOGY = "climatology"
_DAYS_A_MONTH = 365.25 / 12


class Forecast(NamedTuple):
    valid: datetime
    cycle: datetime
    path: Path


class WeatherSource:
    """A forecast file that cannot be used is reported once, through `warn`, and passed over."""

    def __init__(
        self, location: Path | None, max_hours: float, months: tuple[WeatherGrid, ...], warn: Callable[[str], None]
    ) -> None:
        self._reach, self._months, self._warn = timedelta(hours=max_hours), months, warn
        self._location = location
        self._forecasts = self._index(location) if location else []
        self._loaded: dict[Forecast, WeatherGrid] = {}

    def at(self, moment: datetime) -> tuple[Weather, tuple[str, ...]]:
        """The weather, and the names of the files that it came from."""
        while chosen := self._around(moment):
            self._loaded = {forecast: grid for forecast, grid in self._loaded.items() if forecast in chosen}
            if all(self._load(forecast) for forecast in chosen):
                earlier, later = chosen[0], chosen[-1]
                share = (moment - earlier.valid) / (later.valid - earlier.valid) if earlier != later else 0.0
                return Weather(self._loaded[earlier], self._loaded[later], share), tuple(f.path.name for f in chosen)
        if self._location:
            hours = self._reach / timedelta(hours=1)
            self._warn(f"{self._location}: no usable forecast within {hours:g} h of {moment:%Y-%m-%d %H}h UTC")
        return self._climatology(moment), (CLIMATOLOGY,)

    def _climatology(self, moment: datetime) -> Weather:
        """Between the middles of two months."""
        days = (moment - datetime(moment.year, 1, 1, tzinfo=moment.tzinfo)) / timedelta(days=1)
        month, share = divmod(days / _DAYS_A_MONTH - 0.5, 1)
        return Weather(self._months[int(month) % 12], self._months[int(month + 1) % 12], share)

    def _around(self, moment: datetime) -> list[Forecast]:
        """The nearest valid time on each side, each from the newest cycle that has it."""
        near = [forecast for forecast in self._forecasts if abs(forecast.valid - moment) <= self._reach]
        near.sort(key=lambda forecast: (abs(forecast.valid - moment), moment - forecast.cycle, forecast.path))
        before = [forecast for forecast in near if forecast.valid <= moment][:1]
        if before and before[0].valid == moment:
            return before
        return before + [forecast for forecast in near if forecast.valid > moment][:1]

    def _index(self, location: Path) -> list[Forecast]:
        from . import grib  # ecCodes is slow to load, and a run on climatology does without it

        forecasts, paths = [], []
        with self._passing_over(location):
            paths = sorted(path for path in location.iterdir() if path.is_file()) if location.is_dir() else [location]
        for path in paths:
            with self._passing_over(path):
                if grib.is_grib(path):
                    forecasts.append(Forecast(*grib.read_times(path), path))
                elif path == location:
                    raise FileError(path, "is not a GRIB file")
        return forecasts

    def _load(self, forecast: Forecast) -> bool:
        from . import grib
        from .forecast_grid import fill_from_climatology, forecast_grid

        if forecast not in self._loaded:
            with self._passing_over(forecast.path):
                grid = forecast_grid(forecast.path, grib.read_fields(forecast.path, forecast.valid))
                self._loaded[forecast] = fill_from_climatology(grid, self._months[forecast.valid.month - 1])
        if forecast not in self._loaded:
            self._forecasts.remove(forecast)
        return forecast in self._loaded

    @contextmanager
    def _passing_over(self, path: Path) -> Iterator[None]:
        try:
            with blaming(path, "cannot be read"):
                yield
        except FileError as error:
            self._warn(f"forecast passed over: {error}")
