"""Hold an array as a NetCDF4 file will: in chunks of whole rows, shuffled and deflated as HDF5's own filters would.

Rows go in as they are finished, so a granule's products are never held whole.
"""

import math
import threading
from collections.abc import Callable, Iterator, Mapping
from copy import copy
from typing import Self

import numpy as np
from isal import isal_zlib
from numpy.typing import DTypeLike

from ...stages.compute.kernel import Integers, kernel
from ...stages.compute.lanes import each_run, where
from .deflate import Bytes, deflate_repeats
from .spool import Spool, Spooled, fetch

CHUNK_PIXELS = 231_000  # 72 VIIRS lines: as floats, they fit HDF5's 1 MiB cache. Each variable has one open.
FLOAT_FILL = np.float32(-999)
_FILL_BITS, _INFINITY_BITS, _NAN_BITS = (int(np.float32(n).view(np.int32)) for n in (FLOAT_FILL, np.inf, np.nan))

Deflate = Callable[[Bytes], bytes]


class Chunk:
    """A finished chunk. Whichever thread first needs it deflated does that, so none waits for a pool that it is in."""

    def __init__(self, planes: Bytes, method: Deflate = deflate_repeats) -> None:
        self._content: Bytes | bytes | Spooled = planes
        self._shape, self._method, self._lock = planes.shape, method, threading.Lock()

    def deflate(self, spool: Spool | None = None) -> bytes | Spooled:
        """Deflate it, unless that is done, and keep it in the spool if there is one."""
        with self._lock:
            if isinstance(self._content, np.ndarray):
                deflated = self._method(self._content)
                self._content = spool.put(deflated) if spool else deflated
            return self._content

    @property
    def size(self) -> int:
        return content.size if isinstance(content := self.deflate(), Spooled) else len(content)

    @property
    def deflated(self) -> bytes:
        return fetch(self.deflate())

    @property
    def planes(self) -> Bytes:
        content = self._content
        return content if isinstance(content, np.ndarray) else inflate(self.deflated, self._shape)


OnChunk = Callable[[Chunk], object]  # gets each chunk as it is finished, and may have it deflated


class PackedArray:
    """An array that is filled row by row. Each index before `row_axis` has chunks of its own."""

    def __init__(
        self,
        shape: tuple[int, ...],
        dtype: DTypeLike,
        row_axis: int,
        on_chunk: OnChunk,
        deflate: Deflate = deflate_repeats,
    ) -> None:
        self.shape, self.dtype, self._on_chunk, self._deflate = shape, np.dtype(dtype), on_chunk, deflate
        self._outer, (rows, *rest) = shape[:row_axis], shape[row_axis:]
        self._height, self._row_size = min(max(CHUNK_PIXELS // (rest[0] if rest else 1), 1), rows), math.prod(rest)
        self.chunk_shape = *[1] * row_axis, self._height, *rest
        self.rows, self._total_rows = 0, rows  # how many it has, and will have
        self._open: list[Bytes] = []  # for each outer index, the byte planes of the chunk being filled
        self._closed: list[list[Chunk]] = []

    def __deepcopy__(self, _: object) -> Self:
        """A copy to be filled apart from this one. Finished chunks never change, so the two share them."""
        other = copy(self)
        other._open, other._closed = [planes.copy() for planes in self._open], self._closed.copy()
        return other

    def append(self, values: np.ndarray) -> None:
        """Add the next rows. NaN is stored as FLOAT_FILL."""
        words = values.reshape(math.prod(self._outer), -1, self._row_size).view(f"i{self.dtype.itemsize}")
        for rows, chunks, first in self._places_for(words.shape[1]):
            for part, planes in zip(words[:, rows], chunks, strict=True):
                if self.dtype.itemsize == 1:
                    planes[0, first : first + part.size] = part.reshape(-1).view(np.uint8)
                else:
                    _shuffle(part.reshape(1, -1), self.dtype.kind == "f", planes, first)

    def _places_for(self, count: int) -> Iterator[tuple[slice, list[Bytes], int]]:
        """Where the next rows go: some of them, each outer index's byte planes, and the first place in those."""
        done = 0
        while done < count:
            if not (taken := self.rows % self._height):
                make = np.empty if self.rows + self._height <= self._total_rows else np.zeros
                shape = self.dtype.itemsize, self._height * self._row_size
                self._open = [make(shape, np.uint8) for _ in range(math.prod(self._outer))]
            now = min(count - done, self._height - taken)
            yield slice(done, done + now), self._open, taken * self._row_size
            self.rows, done = self.rows + now, done + now
            if taken + now == self._height or self.rows == self._total_rows:
                self._closed.append([Chunk(planes, self._deflate) for planes in self._open])
                self._open = []
                for chunk in self._closed[-1]:
                    self._on_chunk(chunk)

    @property
    def deflated_size(self) -> int:
        return sum(chunk.size for chunks in self._closed for chunk in chunks)

    def chunks(self) -> Iterator[tuple[tuple[int, ...], bytes]]:
        """Each chunk's origin and stored bytes."""
        rest = (0,) * (len(self.shape) - len(self._outer) - 1)
        for index, outer in enumerate(np.ndindex(self._outer)):
            for number, chunks in enumerate(self._closed):
                yield (*outer, number * self._height, *rest), chunks[index].deflated

    def unpack(self) -> np.ndarray:
        """The whole array, with NaN for FLOAT_FILL."""
        values = np.empty((math.prod(self._outer), len(self._closed), self._height * self._row_size), self.dtype)
        for number, chunks in enumerate(self._closed):
            for index, chunk in enumerate(chunks):
                unshuffle(chunk.planes, values[index, number])
        return values.reshape(len(values), -1)[:, : self._total_rows * self._row_size].reshape(self.shape)


class Unpacking(Mapping[str, np.ndarray]):
    """Arrays by name, each unpacked anew when it is asked for."""

    def __init__(self, arrays: Mapping[str, PackedArray | np.ndarray]) -> None:
        self._arrays = arrays

    def __getitem__(self, name: str) -> np.ndarray:
        return whole_array(self._arrays[name])

    def __contains__(self, name: object) -> bool:
        return name in self._arrays

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)


def whole_array(values: PackedArray | np.ndarray) -> np.ndarray:
    return values.unpack() if isinstance(values, PackedArray) else values


def row_axis(dimensions: tuple[str, ...]) -> int:
    """The axis along which a variable with these dimensions is cut into chunks."""
    return 0 if dimensions[0] == "Rows" else max(len(dimensions) - 2, 0)


def inflate(chunk: bytes, shape: tuple[int, ...]) -> Bytes:
    """A deflated chunk's byte planes. Raises ValueError if it is damaged."""
    try:
        return np.frombuffer(isal_zlib.decompress(chunk, bufsize=math.prod(shape)), np.uint8).reshape(shape)
    except isal_zlib.error as error:  # type: ignore[misc]
        raise ValueError(error) from error


def unshuffle(planes: Bytes, out: np.ndarray) -> None:
    """Join byte planes into the values of a flat array, with NaN for FLOAT_FILL."""
    if out.itemsize == 1:
        out.view(np.uint8)[:] = planes[0]
    else:
        (planes := planes.view()).flags.writeable = False  # as inflated ones are, so that one kernel serves both
        _unshuffle(planes, out.dtype.kind == "f", out.view(f"i{out.itemsize}").reshape(1, -1))


@kernel
def put_word(planes: Bytes, place: int, word: int, size: int) -> None:
    """Split a word among the byte planes, as HDF5's shuffle does."""
    for byte in range(size):
        planes[byte, place] = word >> 8 * byte


@kernel
def _shuffle(words: Integers, are_floats: bool, planes: Bytes, first: int) -> None:
    for y, x in each_run(words.shape):
        word = words[y, x]
        put_word(
            planes, x + first, where(are_floats & (word & 0x7FFFFFFF > _INFINITY_BITS), _FILL_BITS, word), len(planes)
        )


@kernel
def _unshuffle(planes: Bytes, are_floats: bool, words: Integers) -> None:
    for y, x in each_run(words.shape):
        word = planes[0, x]
        for byte in range(1, len(planes)):
            word |= planes[byte, x] << 8 * byte
        words[y, x] = where(are_floats & (word == _FILL_BITS), _NAN_BITS, word)
