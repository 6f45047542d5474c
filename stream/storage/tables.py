"""Load the shipped tables, or a station's own, into the forms that the stages take."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import netCDF4
import numpy as np

from ... import stages
from ...config.errors import FileError, NephostreamError, SettingsError
from ...config.settings import Settings
from ...stages.aerosol.depth.optics import AerosolOptics
from ...stages.aerosol.detection.network import PLUME_FEATURES, PlumeNetworks
from ...stages.background import weather
from ...stages.background.land_cover import Cover
from ...stages.background.surface import COVER_BITS, SurfaceClass, SurfaceMap
from ...stages.background.weather import LEVELS, WeatherGrid, resampled
from ...stages.classes.classify import FEATURES, MOST_CLUSTERS, VISIBLE, ClassTable, CloudClass
from ...stages.compute.kernel import missing_floats
from ...stages.compute.lanes import SHORT_ROW
from ...stages.compute.network_weights import Networks, RoundedNetworks, rounded
from ...stages.mask.bayes import BINS, KINDS, CloudKind, MaskCurves
from ...stages.mask.cloud_tests import TESTS, MaskTest
from ...stages.mask.features import BandSet, Feature
from ...stages.mask.network import MaskNetworks
from ...stages.phase.cloud_network import CLOUD_FEATURES, CloudNetworks
from ...stages.physics.cloud_optics import CloudOptics
from ...stages.solar_mask.perceptrons import INPUTS, Perceptrons
from .files import save_netcdf
from .hdf5 import open_hdf5
from .inflating import read_inflated
from .netcdf import open_raw_netcdf

if TYPE_CHECKING:
    import xarray as xr

TABLE_FORMAT = 1
MASK_FORMAT = 2  # it adds the shares of naive Bayes and the network
MOST_TABLE_VALUES = 250_000_000
SHIPPED = Path(stages.__file__).parent / "tables"
_Loaded = TypeVar("_Loaded")


class _Table:
    """An open table file, whose arrays are checked as they are read.

    Kernels do not check bounds, so every shape is checked here.
    """

    def __init__(self, path: Path, dataset: netCDF4.Dataset) -> None:
        self._path, self._dataset = path, dataset

    def require(self, holds: object, fault: str) -> None:
        if not holds:
            raise FileError(self._path, fault)

    @property
    def format(self) -> int:
        return int(self._dataset.format_version)

    def size(self, dimension: str) -> int:
        return len(self._dataset.dimensions.get(dimension, ()))

    def array(self, name: str, *shape: int | None, dtype: type | None = np.float32) -> np.ndarray:
        """Read a variable that must have this shape and no missing value.

        None in `shape` stands for any length from 2.
        """
        self.require(name in self._dataset.variables, f"has no variable {name}")
        found = self._dataset[name].shape
        fits = len(found) == len(shape) and all(
            n == want if want else n >= 2 for n, want in zip(found, shape, strict=True)
        )
        self.require(fits, f"{name} has shape {found}, not {shape}")
        return np.ascontiguousarray(self._values(name), dtype)

    def _values(self, name: str) -> np.ndarray:
        variable = self._dataset[name]
        variable.set_auto_mask("_FillValue" in variable.ncattrs())  # or 255 in a byte would count as fill
        values = variable[...]
        self.require(
            not np.ma.is_masked(values) and (values.dtype.kind != "f" or np.isfinite(values).all()),
            f"{name} has missing values",
        )
        return np.asarray(values)


class _ShippedTable(_Table):
    """One of ours, which is known to be whole and is on the way of every start. It is read in half the time."""

    def _values(self, name: str) -> np.ndarray:
        with open_hdf5(self._path) as file:
            stored, scale = read_inflated(file[name]), getattr(self._dataset[name], "scale_factor", None)
        if scale is not None and stored.dtype.kind == "i" and scale % 1 == 0:
            stored *= int(scale)  # the terrain; a test checks that its metres fit
            return stored
        return stored if scale is None else np.asarray(stored * scale)


@contextmanager
def _open_table(name: str, own: Path | None) -> Iterator[_Table]:
    path = own or SHIPPED / f"{name}.nc"
    with open_raw_netcdf(path) as dataset:
        dataset.set_always_mask(False)
        table, version = (_Table if own else _ShippedTable)(path, dataset), getattr(dataset, "format_version", None)
        table.require(getattr(dataset, "table", None) == name, f"is not a nephostream {name} table")
        newest = MASK_FORMAT if name == "mask" else TABLE_FORMAT
        table.require(version in range(1, newest + 1), f"has table format {version}; this release reads up to {newest}")
        table.require(
            sum(v.size for v in dataset.variables.values()) <= MOST_TABLE_VALUES,
            f"declares more than {MOST_TABLE_VALUES} values",
        )
        yield table


def _shipped_once(load: Callable[[Path | None], _Loaded]) -> Callable[[Path | None], _Loaded]:
    """Make a loader read the shipped table only once.

    A station's own table is read each time, since it may have been replaced.
    """
    shipped = cache(lambda: load(None))
    return lambda own: load(own) if own else shipped()


@_shipped_once
def load_surface_map(own: Path | None) -> SurfaceMap:
    with _open_table("surface", own) as table:
        cells, shore = (
            table.array("cells", None, None, dtype=np.uint8),
            table.array("shore_cells", None, dtype=np.int32),
        )
        table.require(not own or (cells & COVER_BITS).max() <= max(Cover), "cells holds a class that is not IGBP's")
        patterns = table.array("shore_patterns", len(shore), dtype=np.int64).view(np.int32).reshape(-1, 2)
        return SurfaceMap(cells, shore, patterns, _in_least_memory(table.array("terrain", None, None, dtype=None)))


def _in_least_memory(heights: np.ndarray) -> np.ndarray:
    """Whole metres take half the memory."""
    if heights.dtype == np.int16:
        return heights
    heights = heights.astype(np.float32, copy=False)
    metres = heights.astype(np.int16) if np.abs(heights).max() < 2**15 else heights
    return metres if np.array_equal(metres, heights) else heights


@_shipped_once
def load_mask_curves(own: Path | None) -> MaskCurves:
    with _open_table("mask", own) as table:
        regions = 2, len(SurfaceClass)
        return MaskCurves(
            table.array("prior_log_odds", *regions, KINDS),
            table.array("log_ratio", *regions, TESTS, KINDS, BINS),
            table.array("weight", *regions, 2, 2, 2, TESTS, KINDS),
            # Curves of format 1 were fitted to stand alone.
            table.array("shares", *regions, 2) if table.format > 1 else np.full((*regions, 2), (1, 0), np.float32),
        )


def mask_dataset(curves: MaskCurves) -> xr.Dataset:
    """The mask's curves as a dataset, in the form that load_mask_curves reads."""
    import xarray as xr

    dimensions = ("kind",), ("test", "kind", "bin"), ("second_window", "shortwave", "sunlit", "test", "kind"), ("part",)
    variables = {
        name: (("source", "surface", *own), values)
        for name, own, values in zip(curves._fields, dimensions, curves, strict=True)
    }
    names = {"surface": SurfaceClass, "test": MaskTest, "kind": CloudKind}
    labels = {axis: [code.name.lower() for code in codes] for axis, codes in names.items()}
    return xr.Dataset(
        variables,
        {"source": ["forecast", "climatology"], "part": ["naive bayes", "network"], **labels},
        {"table": "mask", "format_version": MASK_FORMAT},
    )


@_shipped_once
def load_cloud_optics(own: Path | None) -> CloudOptics:
    with _open_table("cloud_optics", own) as table:
        radius = table.array("radius", 2, None)
        wavelength, depth, coarse_depth, zenith, azimuth = (
            table.array(name, None) for name in ("wavelength", "depth", "reflectance_depth", "zenith", "azimuth")
        )
        by_size = 2, len(wavelength), radius.shape[1]
        albedo, transmission = (
            table.array(name, *by_size, len(depth), len(zenith)) for name in ("albedo", "transmission")
        )
        sunlit = int(np.sum(wavelength < 5))
        multiple = table.array(
            "multiple_scattering", 2, sunlit, len(zenith), None, len(azimuth), by_size[2], len(coarse_depth)
        )
        table.require((np.diff(wavelength) > 0).all() and multiple.shape[3] <= len(zenith), "has axes out of order")
        table.require(len(depth) <= SHORT_ROW, f"has more than {SHORT_ROW} depths")
        step = len(depth) // len(coarse_depth)
        table.require(
            step and np.array_equal(depth[step - 1 :: step], coarse_depth), "reflectance_depth is not among depth"
        )
        return CloudOptics(
            wavelength,
            radius,
            depth,
            coarse_depth,
            zenith,
            azimuth,
            table.array("extinction", *by_size),
            table.array("single_scattering_albedo", *by_size),
            table.array("moments", *by_size, None),
            table.array("phase_function", *by_size, 181),
            np.moveaxis(albedo, -1, 2).copy(),
            np.moveaxis(transmission, -1, 2).copy(),
            np.average(albedo, -1, np.sin(2 * np.radians(zenith))).astype(np.float32),
            multiple,
        )


@_shipped_once
def load_climatology(own: Path | None) -> tuple[WeatherGrid, ...]:
    """Load the climatology: a grid for each month, January to December."""
    with _open_table("climatology", own) as table:
        temperature = table.array("temperature", 12, None, None, LEVELS)
        humidity = np.exp(table.array("log_humidity", *temperature.shape))
        height, tropopause = (
            table.array(n, *temperature.shape[:3])[..., None] for n in ("height_500", "tropopause_pressure")
        )
        land = table.array("land_skin", 12, None, None)
        surface = missing_floats(*land.shape, weather.SURFACE_FIELDS)
        surface[..., weather.LAND_SKIN] = land
        surface[..., weather.WATER_SKIN] = table.array("water_skin", *land.shape)
        surface[..., weather.WIND_SPEED] = table.array("wind_speed", *land.shape)
    surface[..., weather.FORECAST_SHARE] = 0
    for month in range(12):
        surface[month, ..., weather.TROPOPAUSE_PRESSURE] = resampled(tropopause[month], land.shape[1:])[..., 0]
    return tuple(map(WeatherGrid, np.concatenate([temperature, humidity, height], -1), surface))


@_shipped_once
def load_perceptrons(own: Path | None) -> Perceptrons:
    """Load the weights of the solar mask's networks."""
    with _open_table("solar_mask", own) as table:
        first = table.array("first", 2, 2, None, INPUTS + 1)
        second = table.array("second", 2, 2, None, first.shape[2] + 1)
        return Perceptrons(first, second, table.array("last", 2, 2, 1, second.shape[2] + 1))


@cache
def load_networks() -> tuple[MaskNetworks, CloudNetworks]:
    """Only the shipped ones serve, since they must match this release's features."""
    with _open_table("networks", None) as table:
        mask = _networks(table, "mask", 2 * len(BandSet), len(Feature))
        return MaskNetworks(mask), CloudNetworks(_networks(table, "cloud", 2 * len(BandSet), CLOUD_FEATURES))


@cache
def load_plume_networks() -> PlumeNetworks:
    with _open_table("plume_networks", None) as table:
        return PlumeNetworks(_networks(table, "plume", 2, PLUME_FEATURES))


def _networks(table: _Table, prefix: str, count: int, features: int) -> RoundedNetworks:
    inputs = table.array(f"{prefix}_inputs", count, dtype=np.int32)
    feature = table.array(f"{prefix}_feature", count, features, dtype=np.int32)
    bounds = [table.array(f"{prefix}_{end}", *feature.shape) for end in ("lowest", "highest")]
    layers = [table.array(f"{prefix}_{name}", count, None, None) for name in ("first", "second", "last")]
    return rounded(Networks(inputs, feature, *bounds, *layers))


@cache
def load_aerosol_optics() -> AerosolOptics:
    """Only the shipped table serves."""
    with _open_table("aerosol_optics", None) as table:
        axes = {name: table.array(name, None) for name in ("wavelength", "depth", "zenith", "azimuth")}
        wavelengths, depths, zeniths, azimuths = map(len, axes.values())
        each = table.size("mode"), wavelengths
        return AerosolOptics(
            **axes,
            **{name: table.array(name, wavelengths) for name in ("air_depth", "air_in_haze")},
            **{name: table.array(name, each[0], dtype=np.bool_) for name in ("over_sea", "fine", "sea_salt")},
            extinction=table.array("extinction", *each),
            albedo=table.array("single_scattering_albedo", *each),
            moments=table.array("moments", *each, None),
            phase_function=table.array("phase_function", *each, 181),
            log_diffuse=table.array("log_diffuse", *each, depths, zeniths * (zeniths + 1) // 2, azimuths),
            transmittance=table.array("transmittance", *each, depths, zeniths),
            spherical_albedo=table.array("spherical_albedo", *each, depths),
        )


def load_classes(path: Path) -> ClassTable:
    with _open_table("classes", path) as table:
        count, scale = table.size("cluster"), table.array("scale", len(FEATURES))
        table.require(
            0 < count <= MOST_CLUSTERS and (scale > 0).all(), f"needs 1 to {MOST_CLUSTERS} clusters and scales above 0"
        )
        centre = np.where(
            table.array("uses", count, len(FEATURES)), table.array("centre", count, len(FEATURES)), np.nan
        )
        names = table.array("name", count, dtype=np.int8)
        table.require(
            np.isin(names, list(CloudClass)).all() and np.isnan(centre[:, VISIBLE]).any(),
            "has an unknown name, or no night class",
        )
        return ClassTable(scale, centre, table.array("kernel_variance", count), table.array("farthest", count), names)


def save_classes(table: ClassTable, path: Path) -> None:
    import xarray as xr

    if not np.isfinite(table.centre).any():
        raise NephostreamError("the input has no valid pixel to learn from")
    names = {
        "flag_values": np.array(list(CloudClass), np.int8),
        "flag_meanings": " ".join(code.name.lower() for code in CloudClass),
    }
    variables = {
        "scale": ("feature", table.scale),
        "centre": (("cluster", "feature"), np.nan_to_num(table.centre)),
        "uses": (("cluster", "feature"), np.isfinite(table.centre).astype(np.int8)),
        "kernel_variance": ("cluster", table.kernel_variance),
        "farthest": ("cluster", table.farthest),
        "name": ("cluster", table.name, names),
    }
    attributes = {"title": "Learned cloud classes", "table": "classes", "format_version": TABLE_FORMAT}
    save_netcdf(xr.Dataset(variables, {"feature": list(FEATURES)}, attributes), path)


def check_learned(settings: Settings) -> None:
    """Raise SettingsError if classes are asked for without a table, since a service cannot learn one."""
    if "classes" in settings.products and not settings.classes_table:
        raise SettingsError(
            "a service cannot learn classes as it goes: run `nephostream train classes`, and set classes_table"
        )


def load_stage_tables(settings: Settings) -> dict[type, object]:
    """Load the tables that the products need, by type, as stages ask for them."""
    loaded = (
        load_surface_map(settings.surface_table),
        load_mask_curves(settings.mask_table),
        *load_networks(),
        load_plume_networks(),
        load_cloud_optics(settings.cloud_optics_table),
        *([load_aerosol_optics()] if "aod" in settings.products else []),
        *([load_perceptrons(settings.solar_mask_table)] if "solar-mask" in settings.products else []),
        *([load_classes(settings.classes_table)] if settings.classes_table and "classes" in settings.products else []),
    )
    return {type(table): table for table in loaded}
