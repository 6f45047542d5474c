"""A variable's statistics, as its file's attributes give them."""

from copy import deepcopy

import numpy as np

from ..stages.compute.kernel import Doubles, Floats, Integers, broadcast_like, kernel, known
from ..stages.compute.lanes import LANES, Which, each_run, every_lane, in_run, sum_of_lanes, where
from ..stages.compute.product import Category, Quantity, Variable

LineSums = tuple[float, float, float, float]  # count, total, least and most, in each lane
_NO_SUMS = 0.0, 0.0, np.inf, -np.inf


class Statistics:
    """A quantity's range and mean, or how many pixels have each code.

    Lines are added one by one, so it does not matter how many come at once.
    """

    def __init__(self, variable: Variable) -> None:
        self._is_quantity = isinstance(variable, Quantity)
        counted = variable.codes if isinstance(variable, Category) and not variable.bits else ()
        self.codes = np.array([int(code) for code in counted], np.int32)
        self.counts = np.zeros((len(self.codes), LANES), np.int32)
        self._planes: dict[int, tuple[Doubles, Floats]] = {}

    def copy(self) -> "Statistics":
        return deepcopy(self)

    def sums(self, plane: int) -> tuple[Doubles, Floats]:
        """What `add_line` adds to: a plane's count and total, and its least and most in each lane."""
        if plane not in self._planes:
            self._planes[plane] = np.zeros(2), np.array(_NO_SUMS[2:], np.float32).repeat(LANES).reshape(2, LANES)
        return self._planes[plane]

    def add(self, values: np.ndarray) -> "Statistics":
        if self._is_quantity:
            shape = values.shape[-2:] if values.ndim > 1 else (len(values), 1)
            for index, plane in enumerate(values.reshape(-1, *shape)):
                _summarise(plane, *self.sums(index))
        else:
            self.counts[:, 0] += np.array([np.count_nonzero(values == code) for code in self.codes], np.int32)
        return self

    @property
    def span(self) -> tuple[np.float32, np.float32]:
        """The least and the greatest value of a quantity, or NaN if it has none."""
        least, most = np.asarray(self.attributes().get("actual_range", (np.nan, np.nan)), np.float32)
        return least, most

    def count(self, codes: tuple[int, ...]) -> int:
        """How many pixels have any of these codes."""
        return int(self.counts[np.isin(self.codes, codes)].sum())

    def attributes(self) -> dict[str, object]:
        if len(self.codes):
            return {"flag_counts": self.counts.sum(1, np.int32)}
        count, total = sum((totals for totals, _ in self._planes.values()), np.zeros(2))
        if not count:
            return {}
        least, most = np.hstack([ends for _, ends in self._planes.values()])
        return {
            "actual_range": np.array([least.min(), most.max()], np.float32),
            "mean": np.float32(total / count),
            "valid_count": np.int32(count),
        }


@kernel
def begin_line(ends: Floats) -> LineSums:
    return broadcast_like(_NO_SUMS, ends[0, every_lane()])


@kernel
def with_value(line: LineSums, value: float, used: Which) -> LineSums:
    (count, total, least, most), value = line, where(used, value, np.nan)
    return count + known(value), total + where(known(value), value, 0.0), min(least, value), max(most, value)


@kernel
def add_line(line: LineSums, totals: Doubles, ends: Floats) -> None:
    """A line is summed in float32, and the lines in float64."""
    lanes = every_lane()
    totals[0], totals[1] = totals[0] + sum_of_lanes(line[0]), totals[1] + sum_of_lanes(line[1])
    ends[0, lanes], ends[1, lanes] = min(ends[0, lanes], line[2]), max(ends[1, lanes], line[3])


@kernel
def count_code(code: int, used: Which, codes: Integers, counts: Integers) -> None:
    for index in range(len(codes)):
        counts[index, every_lane()] += used & (code == codes[index])


@kernel
def _summarise(values: Floats, totals: Doubles, ends: Floats) -> None:
    for y in range(len(values)):
        line = begin_line(ends)
        for _, x in each_run((1, values.shape[1])):
            line = with_value(line, values[y, x], in_run(x))
        add_line(line, totals, ends)
