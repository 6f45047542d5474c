"""Names and attributes of the products, for files and for xarray alike."""

from __future__ import annotations

import json
import uuid
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...config.version import VERSION
from ...monitoring.statistics import Statistics
from ...stages.background.variables import GEOLOCATION, PIXEL_FLAGS
from ...stages.compute.kernel import MISSING
from ...stages.compute.product import Axis, Category, Number, PackedBytes, Product, Quantity, Variable
from ...stages.cover.grid import DEGREES
from ...stages.geometry.variables import SCAN_TIME
from ..pipeline.assembly.products import GranuleProducts
from ..pipeline.assembly.variables import PixelVariable
from ..pipeline.segment import Granule, time_stamp
from ..storage.chunks import FLOAT_FILL, PackedArray, whole_array

if TYPE_CHECKING:
    import xarray as xr

PRODUCT_FORMAT = 1
RECEPTION_ATTRIBUTE = "reception"
VERSION_PREFIX = "nephostream"
VERSION_FIELD = VERSION_PREFIX + ".".join(VERSION.split(".")[:2])
_COORDINATES = {"Columns": "Longitude Latitude", "cell_column": "cell_longitude cell_latitude"}  # by a dimension
_GRID_AXES = "latitude", "longitude"
_WGS_84 = {
    "long_name": "coordinate system: WGS 84",
    "grid_mapping_name": "latitude_longitude",
    "semi_major_axis": 6378137.0,
    "inverse_flattening": 298.257223563,
    "longitude_of_prime_meridian": 0.0,
    "crs_wkt": 'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],PRIMEM["Greenwich",0],'
    'UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]]',
}
_TIME = {
    "long_name": "start of the observations",
    "standard_name": "time",
    "units": "seconds since 1970-01-01",
    "calendar": "standard",
    "units_metadata": "leap_seconds: none",
    "coverage_content_type": "coordinate",
}


class Stored(NamedTuple):
    """A variable as a file has it, except that a missing quantity is still NaN."""

    name: str
    dimensions: tuple[str, ...]
    values: np.ndarray | PackedArray
    fill: np.generic | None
    attributes: dict[str, object]

    @property
    def statistics(self) -> dict[str, object]:
        if "flag_counts" in self.attributes:
            counts = np.asarray(self.attributes["flag_counts"]).tolist()
            return {"counts": dict(zip(str(self.attributes["flag_meanings"]).split(), counts, strict=True))}
        if "mean" not in self.attributes:
            return {}
        return {k: np.asarray(self.attributes[k]).tolist() for k in ("units", "actual_range", "mean", "valid_count")}


def file_name(granule: Granule, prefix: str, created: datetime) -> str:
    times = f"s{time_stamp(granule.start)}_e{time_stamp(granule.end)}_c{time_stamp(created)}"
    return f"{prefix}_{VERSION_FIELD}_{granule.sensor.platform}_{times}.nc"


def _stored(variable: Variable, values: np.ndarray | PixelVariable) -> Stored:
    attributes: dict[str, object] = {"long_name": variable.meaning}
    coordinates = next((_COORDINATES[name] for name in variable.dimensions if name in _COORDINATES), "")
    is_axis = variable.dimensions == (variable.name,)
    if is_axis or variable.name in coordinates.split():
        attributes["coverage_content_type"] = "coordinate"
    else:
        attributes["coverage_content_type"] = (
            "thematicClassification" if isinstance(variable, Category) else "physicalMeasurement"
        )
        summed = values.statistics if isinstance(values, PixelVariable) else Statistics(variable).add(values)
        attributes |= summed.attributes() | ({"coordinates": coordinates} if coordinates else {})
    if isinstance(variable, PackedBytes):
        return Stored(variable.name, variable.dimensions, values, None, attributes | {"units": "1"})

    attributes["valid_range"] = np.array(variable.valid_range, values.dtype)
    if isinstance(variable, Quantity | Number):
        attributes["units"] = variable.units
    else:
        attributes["flag_masks" if variable.bits else "flag_values"] = np.array(list(variable.codes), values.dtype)
        attributes["flag_meanings"] = " ".join(code.name.lower() for code in variable.codes)
    if isinstance(variable, Quantity) and variable.standard_name:
        attributes["standard_name"] = variable.standard_name
    if isinstance(variable, Quantity) and variable.units == "K":
        attributes["units_metadata"] = f"temperature: {'on_scale' if variable.standard_name else 'difference'}"
    fill = FLOAT_FILL if isinstance(variable, Quantity) else np.int8(MISSING)
    return Stored(
        variable.name, variable.dimensions, values, None if is_axis or variable is PIXEL_FLAGS else fill, attributes
    )


def _axis(axis: Axis) -> Stored:
    return _stored(
        Category(axis.name, "", axis.meaning, axis.codes, dimensions=(axis.name,)), np.array(list(axis.codes), np.int8)
    )


def geolocation_variables(made: GranuleProducts) -> list[Stored]:
    return [_stored(variable, made.positions[variable.name]) for variable in GEOLOCATION]


def own_variables(product: Product, arrays: Mapping[str, np.ndarray | PixelVariable], start: datetime) -> list[Stored]:
    """All the variables of a product's file but the pixels' geolocation."""
    stored = {v.name: _stored(v, arrays[v.name]) for v in (*product.variables, PIXEL_FLAGS) if v.name in arrays}
    if product.cover:
        counts = np.asarray(stored[product.cover.category].attributes["flag_counts"])
        stored["cover"] = _stored(product.cover.shares, (counts / (counts.sum() or np.nan)).astype(np.float32))
    if times := stored.get(SCAN_TIME.name):
        times.attributes.update(_TIME, long_name=SCAN_TIME.meaning, units=f"seconds since {start:%Y-%m-%d %H:%M:%S}")
    if stored.keys() >= set(_GRID_AXES):
        stored |= _georeferenced(stored, start)
    return [*map(_axis, product.axes), *stored.values()]


def _georeferenced(grid: Mapping[str, Stored], start: datetime) -> dict[str, Stored]:
    """A grid's fields, with a scalar time to stack them by and a coordinate system to place them in."""
    links = {"coordinates": "time", "grid_mapping": "crs"}
    fields = {
        n: v._replace(attributes=v.attributes | links) for n, v in grid.items() if v.dimensions[-2:] == _GRID_AXES
    }
    system: dict[str, object] = dict(_WGS_84)
    if any(
        grid[axis].values.shape == (1,) for axis in _GRID_AXES
    ):  # GDAL then ignores the axes, and keeps the rows' order
        south, west = (whole_array(grid[axis].values)[0] - DEGREES / 2 for axis in _GRID_AXES)
        system["GeoTransform"] = f"{west} {DEGREES} 0 {south} 0 {DEGREES}"
    return fields | {
        "time": Stored("time", (), np.array(np.floor(start.timestamp())), None, dict(_TIME)),
        "crs": Stored("crs", (), np.array(0, np.int32), None, system),
    }


def _iso(moment: datetime) -> str:
    return f"{moment:%Y-%m-%dT%H:%M:%S}Z"


def common_attributes(start: datetime, end: datetime, created: datetime) -> dict[str, object]:
    """The global attributes that a granule's files and a composite share."""
    return {
        "Conventions": "CF-1.11, ACDD-1.3",
        "standard_name_vocabulary": "CF Standard Name Table v93",
        "keywords": "cloud, satellite, direct broadcast",
        "project": "nephostream",
        "history": f"{_iso(created)} made by nephostream {VERSION}",
        "product_version": VERSION,
        "product_format_version": np.int32(PRODUCT_FORMAT),
        "date_created": _iso(created),
        "time_coverage_start": _iso(start),
        "time_coverage_end": _iso(end),
    }


def granule_attributes(made: GranuleProducts, created: datetime) -> dict[str, object]:
    """The global attributes that all of a granule's files share."""
    granule, tally = made.granule, made.tally
    attributes = common_attributes(granule.start, granule.end, created) | {
        "source": f"nephostream {VERSION}, from {granule.sensor.name} on {granule.sensor.satellite}",
        "comment": "Made by nephostream and not by NOAA, though the JRR files are laid out like NOAA's.",
        "processing_level": "Level 2",
        "platform": granule.sensor.satellite,
        "satellite_name": granule.sensor.satellite,
        "instrument": granule.sensor.name,
        "instrument_name": granule.sensor.name,
        "day_night_data_flag": tally.day_or_night,
        "input_files": _text(", ".join(granule.sources)),
        "nwp_source": _text(", ".join(made.nwp_sources)),
        "degraded": "; ".join(made.degraded) or "nothing",
        RECEPTION_ATTRIBUTE: json.dumps(_reception(made)),
    }
    attributes |= {
        name: np.int32(value) if isinstance(value, int) else np.float32(value)
        for name, value in made.quality.figures().items()
    }
    if made.early:
        attributes["early"] = "made before the next granule had come; final products follow"
    if granule.sensor.coefficients_of:
        attributes["band_coefficients_of"] = granule.sensor.coefficients_of
    if granule.description:
        attributes["input_description"] = _text(granule.description)
    if granule.orbit is not None:
        attributes["start_orbit_number"] = np.int32(granule.orbit)
    return attributes | _bounds(made.positions["Latitude"], made.positions["Longitude"])


def _reception(made: GranuleProducts) -> dict[str, object]:
    """What a later run needs, beside `input_files`, to tell whether its own input is better."""
    stored = made.reception.to_json() | {"left_out": sorted(made.left_out)}
    return {name: value for name, value in stored.items() if name != "inputs"}


def _text(text: str) -> str:
    """Escape what is not UTF-8. A file name need not be UTF-8, but an attribute must."""
    return text.encode(errors="backslashreplace").decode()


def _bounds(latitude: PixelVariable, longitude: PixelVariable) -> dict[str, object]:
    """The attributes of a granule's geographic bounds.

    As ACDD has it, a least longitude above the greatest means that the granule crosses the date line.
    """
    (south, north), (west, east) = latitude.statistics.span, longitude.statistics.span
    if np.isnan(south):
        return {}
    if east - west > 180:
        values = longitude.unpack()
        across = values.min(initial=180, where=values >= 0), values.max(initial=-180, where=values < 0)
        west, east = across if across[1] + 360 - across[0] < east - west - 1 else (west, east)
    return {
        "geospatial_lat_min": south,
        "geospatial_lat_max": north,
        "geospatial_lon_min": west,
        "geospatial_lon_max": east,
        "geospatial_lat_units": "degrees_north",
        "geospatial_lon_units": "degrees_east",
    }


def title_attributes(made: GranuleProducts, products: Sequence[Product]) -> dict[str, object]:
    """The global attributes that name one file or dataset: title, summary, data type and a new id."""
    title = f"nephostream {made.granule.sensor.name} {'; '.join(product.title for product in products)}"
    return {
        "title": title,
        "summary": f"{title}, for one granule, with quality flags.",
        "cdm_data_type": "grid" if [product.name for product in products] == ["grid"] else "swath",
        "id": str(uuid.uuid4()),
    }


def to_dataset(made: GranuleProducts, created: datetime) -> xr.Dataset:
    """All the granule's products, as xarray would open them from the files.

    A variable that several have is joined: PixelFlags, and what NCOMP and DCOMP each give for their own pixels.
    """
    variables, arrays = geolocation_variables(made), dict[str, np.ndarray]()
    for own in made.arrays.values():
        for name, values in own.items():
            join = np.bitwise_or if name == PIXEL_FLAGS.name else np.fmax
            arrays[name] = join(arrays[name], values) if name in arrays else values
    variables += [stored for product in made.products for stored in own_variables(product, arrays, made.granule.start)]
    return as_dataset(variables, title_attributes(made, made.products) | granule_attributes(made, created))


def as_dataset(variables: Iterable[Stored], attributes: dict[str, object]) -> xr.Dataset:
    """Decode stored variables into a dataset, as xarray would open them from a file."""
    import xarray as xr

    raw = {
        v.name: (v.dimensions, whole_array(v.values), v.attributes | ({} if v.fill is None else {"_FillValue": v.fill}))
        for v in variables
    }
    dataset = xr.decode_cf(xr.Dataset(raw, attrs=attributes)).load()
    for axis in {*dataset.indexes, "time"} & dataset.coords.keys():
        dataset[axis].encoding["_FillValue"] = None
    return dataset
