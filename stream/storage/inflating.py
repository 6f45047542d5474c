"""Read an HDF5 dataset whose chunks are shuffled and deflated, as ours are, with isal: it is faster than HDF5."""

from itertools import product

import h5py
import numpy as np

from .chunks import inflate

_SHUFFLE_THEN_DEFLATE = [h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE]


def read_inflated(dataset: h5py.Dataset, *box: slice) -> np.ndarray:
    """`dataset[box]`, for slices without a step. Chunks of any other kind are left to HDF5.

    Raises ValueError, or what h5py raises, if the file is damaged.
    """
    filters = dataset.id.get_create_plist()
    if [filters.get_filter(index)[0] for index in range(filters.get_nfilters())] != _SHUFFLE_THEN_DEFLATE:
        return np.asarray(dataset[box])
    shape, chunks, dtype = dataset.shape, dataset.chunks, dataset.dtype
    spans = [range(size)[part] for size, part in zip(shape, (*box, *[slice(None)] * len(shape)), strict=False)]
    out = np.empty((*map(len, spans), dtype.itemsize), np.uint8)
    starts = (range(span.start - span.start % size, span.stop, size) for span, size in zip(spans, chunks, strict=True))
    for origin in product(*starts):
        stored = dataset.id.get_chunk_info_by_coord(origin)
        if stored.byte_offset is None or stored.filter_mask:  # another tool left it unwritten, or not deflated
            return np.asarray(dataset[box])
        try:
            planes = inflate(dataset.id.read_direct_chunk(origin)[1], (dtype.itemsize, *chunks))
        except ValueError as error:
            raise ValueError(f"{dataset.name[1:]}: {error}") from error
        taken, placed = zip(*map(_overlap, spans, origin, chunks), strict=True)
        for byte, plane in enumerate(planes):
            out[(*placed, byte)] = plane[taken]
    return np.asarray(out.view(dtype)[..., 0])


def _overlap(span: range, origin: int, size: int) -> tuple[slice, slice]:
    """What a chunk has of a span along one axis: as a part of the chunk, and of the span."""
    first, stop = max(span.start, origin), min(span.stop, origin + size)
    return slice(first - origin, stop - origin), slice(first - span.start, stop - span.start)
