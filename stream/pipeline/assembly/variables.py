"""One variable of a granule's pixels, packed, summed up and sampled as its lines come."""

from typing import Self

import numpy as np

from ....monitoring.pictures.quicklook import Sampling
from ....monitoring.range_checks import (
    CodeRange,
    Failed,
    Rounding,
    checked_code,
    checked_quantity,
    code_range_of,
    copy_checked,
    rounding_of,
)
from ....monitoring.statistics import Statistics, add_line, begin_line, count_code, with_value
from ....stages.background.variables import GEOLOCATION
from ....stages.compute.kernel import MISSING, Doubles, Floats, Integers, kernel, known
from ....stages.compute.lanes import each_run, in_run, reinterpreted, where
from ....stages.compute.product import PIXELS, Axis, Category, Number, PackedBytes, Quantity, Variable
from ...storage.chunks import FLOAT_FILL, OnChunk, PackedArray, put_word, row_axis
from ...storage.deflate import Bytes, deflate_repeats, deflate_runs
from ..segment import Granule

_BLANK_PIXELS = 100_000  # added at once


class PixelVariable(PackedArray):
    """Rows that were not observed hold `padding`, or else are missing."""

    def __init__(
        self,
        variable: Variable,
        granule: Granule,
        on_chunk: OnChunk,
        axes: tuple[Axis, ...] = (),
        padding: float | None = None,
    ) -> None:
        sizes = {axis.name: len(axis.codes) for axis in axes} | dict(zip(PIXELS, granule.shape, strict=True))
        shape: tuple[int, ...]
        if isinstance(variable, PackedBytes):
            shape, dtype, missing = (*granule.shape, variable.count), "u1", 0.0
        else:
            shape = tuple(sizes[dimension] for dimension in variable.dimensions)
            dtype, missing = ("f4", np.nan) if isinstance(variable, Quantity) else (variable.dtype, MISSING)
        self._axis, self._padding = row_axis(variable.dimensions), missing if padding is None else padding
        patterned = isinstance(variable, PackedBytes) or variable in GEOLOCATION
        super().__init__(shape, dtype, self._axis, on_chunk, deflate_repeats if patterned else deflate_runs)
        self._variable = variable
        self._rounding = rounding_of(variable) if isinstance(variable, Quantity) else None
        self._codes = code_range_of(variable) if isinstance(variable, Category | Number) else None
        self.statistics, self._granule_shape = Statistics(variable), granule.shape
        self._sampling: Sampling | None = None
        self.sample = np.empty((0, 0), dtype)

    def __deepcopy__(self, memo: object) -> Self:
        other = super().__deepcopy__(memo)
        other.statistics, other.sample = self.statistics.copy(), self.sample.copy()
        return other

    def keep_sample(self, sampling: Sampling) -> None:
        """Keep these pixels in `sample` too, so that a quicklook needs nothing unpacked. Ask before any row is in."""
        self._sampling, self.sample = sampling, np.empty(sampling.shape, self.dtype)

    def room_for(self, rows: int) -> np.ndarray:
        """An array of the right kind for so many rows, with nothing in it yet."""
        return np.empty((*self.shape[: self._axis], rows, *self.shape[self._axis + 1 :]), self.dtype)

    def add_checked(self, first_row: int, values: np.ndarray, failed: Failed) -> None:
        """Add these rows as `copy_checked` would leave them, in one pass, and set `failed` as it would."""
        if not (self._rounding or self._codes):
            return self.add(first_row, values)
        self.pad_to(first_row)
        if self._sampling:
            lines, sampled = self._sampling.take(self.rows, values)
            sampled = np.ascontiguousarray(sampled)
            copy_checked(self._variable, sampled, self.sample[lines], np.empty(sampled.shape, np.bool_))
        statistics, fields = self.statistics, values if self._axis else (values,)
        for rows, chunks, first in self._places_for(len(failed)):
            for index, planes in enumerate(chunks):
                if self._rounding:
                    _pack_quantity(
                        fields[index][rows], self._rounding, failed[rows], *statistics.sums(index), planes, first
                    )
                elif self._codes:
                    _pack_codes(
                        fields[index][rows],
                        self._codes,
                        failed[rows],
                        statistics.codes,
                        statistics.counts,
                        planes,
                        first,
                    )

    def add(self, first_row: int, values: np.ndarray) -> None:
        """Add these rows, after padding for any that were passed over."""
        self.pad_to(first_row)
        self.statistics.add(values)
        if self._sampling:
            rows, sampled = self._sampling.take(self.rows, values)
            self.sample[rows] = sampled
        self.append(values)

    def pad_to(self, row: int) -> None:
        while self.rows < row:
            blank = self.room_for(min(row - self.rows, max(_BLANK_PIXELS // self._granule_shape[1], 1)))
            blank.fill(self._padding)
            self.add(self.rows, blank)


@kernel
def _pack_quantity(
    values: Floats, rounding: Rounding, failed: Failed, totals: Doubles, ends: Floats, planes: Bytes, first: int
) -> None:
    for y in range(len(values)):
        line = begin_line(ends)
        for _, x in each_run((1, values.shape[1])):
            value = checked_quantity(values, y, x, rounding, failed)
            line = with_value(line, value, in_run(x))
            put_word(
                planes, x + (first + y * values.shape[1]), reinterpreted(where(known(value), value, FLOAT_FILL)), 4
            )
        add_line(line, totals, ends)


@kernel
def _pack_codes(
    values: Integers, allowed: CodeRange, failed: Failed, codes: Integers, counts: Integers, planes: Bytes, first: int
) -> None:
    for y, x in each_run(values.shape):
        code = checked_code(values, y, x, allowed, failed)
        count_code(code, in_run(x), codes, counts)
        put_word(planes, x + (first + y * values.shape[1]), code, len(planes))
