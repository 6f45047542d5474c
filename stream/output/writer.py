"""Write a granule's product files. None appears until all are whole.

netCDF4 defines a file; the chunks are compressed with isal in the pool and stored through h5py. That
is about ten times faster than netCDF4's own zlib, for the same size, and any netCDF reader reads it.
"""

import errno
import fcntl
import os
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from h5py import h5d

from ...config.errors import FileError
from ...config.memory import TOO_LITTLE_MEMORY
from ...monitoring.summary import ProductFile
from ...stages.compute.product import Product
from ..pipeline.assembly.products import GranuleProducts
from ..storage.chunks import PackedArray, row_axis
from ..storage.files import partial_file, remove_abandoned, sync
from ..storage.hdf5 import open_hdf5
from ..storage.netcdf import NETCDF_LOCK, as_file_error, create_netcdf
from . import layout
from .existing import Earlier, ExistingProducts
from .layout import Stored
from .replacement import Decision, decide, is_spare
from .status import remove_status

HEADER_BYTES = 200_000  # at most, beside the chunks


def write_products(
    made: GranuleProducts,
    folder: Path,
    pool: Executor,
    recorded: Sequence[Earlier] | None = None,
    known: set[str] | None = None,
) -> tuple[Decision, list[ProductFile]]:
    """Write each product that `decide` allows, and remove the earlier ones that it replaces.

    If the names of the products around this time are `known`, they are kept up to date, and the folder is not listed.
    """
    decision = decide(made, ExistingProducts(folder, known), recorded)
    if not decision.write:
        return decision, []
    if known is None:
        remove_abandoned(folder)
    try:
        with ExitStack() as partials:
            written = list(_write_hidden(made, decision.write, folder, pool, partials))
            with as_file_error(folder, "cannot be written"), _locking_folder(folder):
                decision = decide(made, ExistingProducts(folder, known), recorded)  # another run may have written since
                allowed = {product.name for product in decision.write}
                written = [(partial, file) for partial, file in written if file.product in allowed]
                for partial, file in written:
                    partial.replace(file.path)
                sync(folder)
                _remove_replaced(decision, {file.path for _, file in written}, made, folder, known)
    except MemoryError as error:  # like a full disk, it may pass
        raise FileError(folder, f"cannot be written: {TOO_LITTLE_MEMORY}") from error
    return decision, [file for _, file in written]


def _write_hidden(
    made: GranuleProducts, products: Sequence[Product], folder: Path, pool: Executor, partials: ExitStack
) -> Iterator[tuple[Path, ProductFile]]:
    """Write each product under a hidden name, which lasts as long as `partials`."""
    created = datetime.now(UTC)
    attributes = layout.granule_attributes(made, created)
    geolocation = layout.geolocation_variables(made)
    described = (layout.own_variables(each, made.variables[each.name], made.granule.start) for each in products)
    contents = [[pack(stored, pool) for stored in own] for own in described]
    for product, own in zip(products, contents, strict=True):
        variables = own if product.reducer else geolocation + own
        path = folder / layout.file_name(made.granule, product.file_prefix, created)
        partial = partials.enter_context(partial_file(folder))
        with as_file_error(path, "cannot be written"):
            _check_room(partial, variables)
            _define(partial, variables, layout.title_attributes(made, [product]) | attributes)
            _store(partial, variables)
            statistics = {stored.name: stored.statistics for stored in own if stored.statistics}
            file = ProductFile(product.name, path, partial.stat().st_size, statistics)
        yield partial, file


def _remove_replaced(
    decision: Decision, new: set[Path], made: GranuleProducts, folder: Path, known: set[str] | None
) -> None:
    names = set() if known is None else known
    names.update(path.name for path in new)
    for earlier in decision.replaced:
        if earlier.path and earlier.path not in new:
            if is_spare(earlier, made, ExistingProducts(folder, known)):
                earlier.path.unlink(missing_ok=True)
                names.discard(earlier.path.name)
            else:
                decision.lingering.append(earlier.path)
    if others := {earlier.key for earlier in decision.replaced} - {made.granule.key}:
        left = ExistingProducts(folder, known)
        for other in (other for other in others if not left.has_key(other)):
            remove_status(other, folder)


def _check_room(path: Path, variables: list[Stored]) -> None:
    """Check that the disk has room for the file, and fail with the plain cause if not.

    HDF5 cannot close a file on a full disk, and then keeps its space.
    """
    size = HEADER_BYTES + sum(each.values.deflated_size for each in variables if isinstance(each.values, PackedArray))
    with path.open("wb") as file:
        try:
            getattr(os, "posix_fallocate", lambda *_: None)(file.fileno(), 0, size)
        except OSError as error:
            if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL):
                raise


@contextmanager
def _locking_folder(folder: Path) -> Iterator[None]:
    """Lock the folder. Otherwise two runs of one granule could each remove the other's file."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network file systems cannot lock a folder
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def pack(stored: Stored, pool: Executor) -> Stored:
    """The variable with its values packed, as those of pixels are already. A scalar has no chunks."""
    if isinstance(stored.values, PackedArray) or not stored.dimensions:
        return stored
    packed = PackedArray(
        stored.values.shape, stored.values.dtype, row_axis(stored.dimensions), lambda chunk: pool.submit(chunk.deflate)
    )
    packed.append(np.ascontiguousarray(stored.values))
    return stored._replace(values=packed)


def _chunks(stored: Stored) -> Iterable[tuple[tuple[int, ...], bytes]]:
    return stored.values.chunks() if isinstance(stored.values, PackedArray) else ()


def _define(path: Path, variables: list[Stored], attributes: dict[str, object]) -> None:
    with create_netcdf(path) as file:
        file.setncatts(attributes)
        for stored in variables:
            if not isinstance(stored.values, PackedArray):
                scalar = file.createVariable(stored.name, stored.values.dtype)
                scalar.setncatts(stored.attributes)
                scalar[...] = stored.values
                continue
            for dimension, size in zip(stored.dimensions, stored.values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            file.createVariable(
                stored.name,
                stored.values.dtype,
                stored.dimensions,
                compression="zlib",
                complevel=1,
                shuffle=True,
                chunksizes=stored.values.chunk_shape,
                fill_value=False if stored.fill is None else stored.fill,
            ).setncatts(stored.attributes)


def _store(path: Path, variables: list[Stored]) -> None:
    with NETCDF_LOCK, open_hdf5(path, "r+") as file:
        for stored in variables:
            dataset = h5d.open(file.id, stored.name.encode())  # h5py's own Dataset takes longer than its chunks
            for origin, chunk in _chunks(stored):
                dataset.write_direct_chunk(origin, chunk)
    sync(path)
