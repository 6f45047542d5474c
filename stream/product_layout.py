"""Names and attributes of the products, for files and for xarray alike."""

import uuid
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..config.version import VERSION
from ..monitoring.quality import statistics
from ..stages.catalogue import GEOLOCATION, PIXEL_FLAGS, Category, PackedBytes, Product, Quantity, Variable
from ..stages.kernel import MISSING
from .assembly import GranuleProducts
from .segment import Granule, time_stamp

PRODUCT_FORMAT = 1
FLOAT_FILL = np.float32(-999)
VERSION_PREFIX = "nephostream"
DIMENSIONS = ("Rows", "Columns")


class Stored(NamedTuple):
    """A variable as a file has it, except that a missing quantity is still NaN."""

    name: str
    dimensions: tuple[str, ...]
    values: np.ndarray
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


def file_name(granule: Granule, prefix: str, created: datetime | None) -> str:
    """With no creation time, the pattern of every nephostream file of this product and granule."""
    version, creation = (".".join(VERSION.split(".")[:2]), time_stamp(created)) if created else ("*", "*")
    end = "*" if granule.scan_seconds and not created else time_stamp(granule.end)  # a rerun may have more scans
    times = f"s{time_stamp(granule.start)}_e{end}_c{creation}"
    return f"{prefix}_{VERSION_PREFIX}{version}_{granule.sensor.platform}_{times}.nc"


def _stored(variable: Variable, values: np.ndarray, summary: dict[str, object]) -> Stored:
    attributes: dict[str, object] = {"long_name": variable.meaning}
    if variable in GEOLOCATION:
        attributes["coverage_content_type"] = "coordinate"
    else:
        content = "thematicClassification" if isinstance(variable, Category) else "physicalMeasurement"
        attributes |= {"coordinates": "Longitude Latitude", "coverage_content_type": content}
    if isinstance(variable, PackedBytes):
        return Stored(variable.name, (*DIMENSIONS, variable.dimension), values, None, attributes | {"units": "1"})

    attributes |= {"valid_range": np.array(variable.valid_range, values.dtype), **summary}
    if isinstance(variable, Quantity):
        attributes["units"] = variable.units
        if variable.standard_name:
            attributes["standard_name"] = variable.standard_name
        if variable.units == "K":
            attributes["units_metadata"] = f"temperature: {'on_scale' if variable.standard_name else 'difference'}"
        return Stored(variable.name, DIMENSIONS, values, FLOAT_FILL, attributes)
    attributes["flag_masks" if variable.bits else "flag_values"] = np.array(list(variable.codes), values.dtype)
    attributes["flag_meanings"] = " ".join(code.name.lower() for code in variable.codes)
    return Stored(variable.name, DIMENSIONS, values, None if variable is PIXEL_FLAGS else np.int8(MISSING), attributes)


def geolocation_variables(made: GranuleProducts) -> list[Stored]:
    return [_stored(variable, made.geolocation[variable.name], {}) for variable in GEOLOCATION]


def product_variables(made: GranuleProducts, product: Product) -> list[Stored]:
    arrays = made.arrays[product.name]
    return [_stored(v, arrays[v.name], statistics(v, arrays[v.name])) for v in (*product.variables, PIXEL_FLAGS)]


def _iso(moment: datetime) -> str:
    return f"{moment:%Y-%m-%dT%H:%M:%S}Z"


def granule_attributes(made: GranuleProducts, created: datetime) -> dict[str, object]:
    granule, tally = made.granule, made.tally
    attributes: dict[str, object] = {
        "Conventions": "CF-1.11, ACDD-1.3",
        "standard_name_vocabulary": "CF Standard Name Table v93",
        "keywords": "cloud, satellite, direct broadcast",
        "project": "nephostream",
        "source": f"nephostream {VERSION}, from {granule.sensor.name} on {granule.sensor.satellite}",
        "history": f"{_iso(created)} made by nephostream {VERSION}",
        "comment": "Laid out like NOAA's JRR products, but made by nephostream and not by NOAA.",
        "product_version": VERSION,
        "product_format_version": np.int32(PRODUCT_FORMAT),
        "processing_level": "Level 2",
        "cdm_data_type": "swath",
        "date_created": _iso(created),
        "platform": granule.sensor.satellite,
        "satellite_name": granule.sensor.satellite,
        "instrument": granule.sensor.name,
        "instrument_name": granule.sensor.name,
        "time_coverage_start": _iso(granule.start),
        "time_coverage_end": _iso(granule.end),
        "day_night_data_flag": tally.day_or_night,
        "input_files": _text(", ".join(granule.sources)),
        "nwp_source": _text(", ".join(made.nwp_sources)),
        "degraded": "; ".join(made.degraded) or "nothing",
    }
    attributes |= {
        name: np.int32(value) if isinstance(value, int) else np.float32(value)
        for name, value in made.quality.figures().items()
    }
    if granule.description:
        attributes["input_description"] = _text(granule.description)
    if granule.orbit is not None:
        attributes["start_orbit_number"] = np.int32(granule.orbit)
    return attributes | _bounds(made.geolocation["Latitude"], made.geolocation["Longitude"])


def _text(text: str) -> str:
    """A file name need not be UTF-8, but an attribute must."""
    return text.encode(errors="backslashreplace").decode()


def _bounds(latitude: np.ndarray, longitude: np.ndarray) -> dict[str, object]:
    """As ACDD has it, a least longitude above the greatest means that the granule crosses the date line."""

    def span(values: np.ndarray) -> tuple[float, float]:
        return np.fmin.reduce(values, None), np.fmax.reduce(values, None)

    (south, north), (west, east) = span(latitude), span(longitude)
    if np.isnan(south):
        return {}
    if east - west > 180:
        across = longitude[longitude >= 0].min(initial=180), longitude[longitude < 0].max(initial=-180)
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
    title = f"nephostream {made.granule.sensor.name} {'; '.join(product.title for product in products)}"
    return {
        "title": title,
        "summary": f"{title}, for each pixel of one granule, with quality flags.",
        "id": str(uuid.uuid4()),
    }


def to_dataset(made: GranuleProducts, created: datetime) -> xr.Dataset:
    """All the granule's products, as xarray would open them from the files.

    A variable that several have is joined: PixelFlags, and what NCOMP and DCOMP each give for their own pixels.
    """
    variables, arrays = {v.name: v for v in geolocation_variables(made)}, dict[Variable, np.ndarray]()
    for product in made.products:
        for variable in (*product.variables, PIXEL_FLAGS):
            values = made.arrays[product.name][variable.name]
            if variable in arrays:
                values = arrays[variable] | values if variable is PIXEL_FLAGS else np.fmax(arrays[variable], values)
            arrays[variable] = values
    variables |= {
        variable.name: _stored(variable, values, statistics(variable, values)) for variable, values in arrays.items()
    }
    raw = {
        name: (v.dimensions, v.values, v.attributes | ({} if v.fill is None else {"_FillValue": v.fill}))
        for name, v in variables.items()
    }
    return xr.decode_cf(
        xr.Dataset(raw, attrs=title_attributes(made, made.products) | granule_attributes(made, created))
    ).load()
