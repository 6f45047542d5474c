"""A granule's layers as a map needs them, from its product files or from memory."""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from ....config.errors import FileError
from ....monitoring.maps.index import MappedGranule
from ....monitoring.maps.layers import FALSE_COLOUR, INFRARED, LAYERS, NO_CATEGORY
from ....monitoring.pictures.quicklook import FalseColourThumbnail
from ....stages.background.screening import NOTHING_SEEN, PixelFlag
from ...pipeline.assembly.products import GranuleProducts
from ...pipeline.segment import MOST_PIXELS
from ...storage.chunks import FLOAT_FILL, inflate, unshuffle
from ...storage.hdf5 import open_hdf5
from ...storage.netcdf import UNREADABLE, as_file_error
from ..existing import PRODUCT_NAME, stamp_seconds
from ..layout import RECEPTION_ATTRIBUTE

MAPPED_PREFIXES = {prefix for layer in LAYERS.values() for prefix in layer.file_prefixes}
_BORROWED = int(PixelFlag.BOW_TIE_RESTORED | NOTHING_SEEN)
_SHUFFLE_THEN_DEFLATE = [h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE]
_OUR_TYPES = np.float32, np.int16, np.int8

Reader = Callable[[], np.ndarray]


@dataclass(frozen=True)
class Swath:
    """One granule. Each array is read only when it is asked for, and may raise FileError."""

    granule: MappedGranule
    satellite: str
    simulated: bool
    stands_alone: bool
    shape: tuple[int, ...]
    latitude: Reader
    longitude: Reader
    flags: Reader
    parts: Mapping[str, list[Reader]]  # by layer; NCOMP and DCOMP each have a part of theirs

    def borrowed(self) -> NDArray[np.bool_]:
        """The pixels whose values, if they have any, are a neighbour's."""
        borrowed: NDArray[np.bool_] = self.flags() & _BORROWED != 0
        return borrowed

    def layer(self, name: str) -> np.ndarray:
        """A layer's values, in the type that a map stores."""
        values, *others = (read() for read in self.parts[name])
        for other in others:
            values = np.fmax(values, other)
        if values.dtype == np.int8:
            values = np.maximum(values, np.uint8(NO_CATEGORY).view(np.int8)).view(np.uint8)
        return np.ascontiguousarray(values, LAYERS[name].storage.dtype)


class ProductSet(NamedTuple):
    """One granule's files that have something to map, known by their names alone."""

    granule: MappedGranule
    paths: Mapping[str, Path]  # by prefix


def product_sets(paths: Iterable[Path]) -> list[ProductSet]:
    """Sort files into granules, in order of time. Of two files of one product and granule, the newer is taken."""
    found: dict[str, ProductSet] = {}
    named = [(name, path) for path in paths if (name := PRODUCT_NAME.fullmatch(path.name))]
    for name, path in sorted(named, key=lambda pair: _created(pair[1])):
        if name["prefix"] in MAPPED_PREFIXES:
            try:
                times = stamp_seconds(name["start"]), stamp_seconds(name["end"])
            except ValueError:  # a name with no real time in it is not ours
                continue
            key = f"{name['platform']}_s{name['start']}"
            earlier = found[key].paths if key in found else {}
            found[key] = ProductSet(MappedGranule(key, *times, _created(path)), {**earlier, name["prefix"]: path})
    return sorted(found.values(), key=lambda each: each.granule.start)


def _created(path: Path) -> str:
    return path.stem.rpartition("_c")[2]


def from_files(files: ProductSet, on_error: Callable[[FileError], object]) -> Swath | None:
    """Read a granule's headers. A file that cannot be used goes to `on_error`, and the others still serve."""
    swath, parts = None, dict[str, list[Reader]]()
    for prefix, path in sorted(files.paths.items(), key=lambda pair: _created(pair[1]), reverse=True):
        try:
            with as_file_error(path, UNREADABLE), open_hdf5(path) as file:
                names = [name for name, layer in LAYERS.items() if prefix in layer.file_prefixes and name in file]
                shape = swath.shape if swath else file["Latitude"].shape
                if len(shape) != 2 or not 0 < shape[0] * shape[1] <= MOST_PIXELS:
                    raise FileError(path, f"is no granule: its positions have the shape {shape}")
                if any(file[name].shape != shape for name in ("Latitude", "Longitude", "PixelFlags", *names)):
                    raise FileError(path, "its variables differ in size from the granule's others")
                swath = swath or _described(files.granule, path, file.attrs, shape)
        except FileError as error:
            on_error(error)
            continue
        for name in names:
            parts.setdefault(name, []).append(partial(read_variable, path, name))
    return swath and replace(swath, parts=parts)


def _described(granule: MappedGranule, path: Path, attributes: Mapping[str, object], shape: tuple[int, ...]) -> Swath:
    def text(name: str) -> str:
        value = attributes.get(name, "")
        value = value.item() if isinstance(value, np.ndarray) else value
        return value.decode(errors="replace") if isinstance(value, bytes) else str(value)

    if RECEPTION_ATTRIBUTE in attributes:
        stands_alone = not json.loads(text(RECEPTION_ATTRIBUTE))["scan_seconds"]
    else:  # release 0.1, whose only passes were of SDR
        stands_alone = ".h5" not in text("input_files") or text("instrument").upper() != "VIIRS"
    latitude, longitude, flags = (partial(read_variable, path, n) for n in ("Latitude", "Longitude", "PixelFlags"))
    simulated = _is_simulated(text("input_description"))
    return Swath(granule, text("satellite_name"), simulated, stands_alone, shape, latitude, longitude, flags, {})


def _is_simulated(description: str) -> bool:
    return description.lower().startswith("simulated")


def imagery_of(seen: FalseColourThumbnail) -> dict[str, list[Reader]]:
    """The layers that are in no product file."""
    return {FALSE_COLOUR: [_held(seen.false_colour)], INFRARED: [_held(seen.infrared)]}


def from_memory(made: GranuleProducts, granule: MappedGranule) -> Swath | None:
    """A granule that has just been made, or None if it has nothing to map. Its arrays stay packed until used."""
    mapped = [made.arrays[product.name] for product in made.products if product.file_prefix in MAPPED_PREFIXES]
    if not mapped:
        return None
    parts = {name: own for name in LAYERS if (own := [_packed(arrays, name) for arrays in mapped if name in arrays])}
    return Swath(
        granule,
        made.granule.sensor.satellite,
        _is_simulated(made.granule.description),
        not made.granule.scan_seconds,
        made.granule.shape,
        made.positions["Latitude"].unpack,
        made.positions["Longitude"].unpack,
        _packed(mapped[0], "PixelFlags"),
        parts | imagery_of(made.thumbnail),
    )


def _packed(arrays: Mapping[str, np.ndarray], name: str) -> Reader:
    return lambda: arrays[name]


def _held(values: np.ndarray) -> Reader:
    return lambda: values


def read_variable(path: Path, name: str) -> np.ndarray:
    """A variable of pixels, with NaN for a quantity's fill.

    Chunks as our writer makes them are inflated here, which is faster than HDF5 and does not hold h5py's lock.
    """
    with as_file_error(path, UNREADABLE):
        with open_hdf5(path) as file:
            dataset = file[name]
            plist, (rows, columns), dtype = dataset.id.get_create_plist(), dataset.shape, dataset.dtype
            filters = [plist.get_filter(index)[0] for index in range(plist.get_nfilters())]
            if not (dtype in _OUR_TYPES and filters == _SHUFFLE_THEN_DEFLATE and dataset.chunks[1] == columns):
                values: np.ndarray = dataset[()]
                return np.where(values == FLOAT_FILL, np.nan, values).astype("f4") if dtype.kind == "f" else values
            height = dataset.chunks[0]
            chunks = [dataset.id.read_direct_chunk((first, 0))[1] for first in range(0, rows, height)]
        values = np.empty((len(chunks), height * columns), dtype)
        for chunk, out in zip(chunks, values, strict=True):
            unshuffle(inflate(chunk, (dtype.itemsize, len(out))), out)
        return values.reshape(-1, columns)[:rows]
