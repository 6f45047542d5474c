"""How a product and its variables are described."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from ...config.settings import Settings

PIXELS = ("Rows", "Columns")


@dataclass(frozen=True)
class Quantity:
    """A physical variable. It is stored as float32, with its low bits cleared so that they compress away."""

    name: str
    field: str
    meaning: str
    units: str
    valid_range: tuple[float, float]
    step: float = 0.0  # a power of two; a value is rounded down to a multiple of it
    standard_name: str = ""
    bits: int = 23  # and then to the nearest with so many after its first
    dimensions: tuple[str, ...] = PIXELS


@dataclass(frozen=True)
class Category:
    name: str
    field: str
    meaning: str
    codes: type[IntEnum]
    bits: bool = False
    dtype: str = "i1"
    dimensions: tuple[str, ...] = PIXELS

    @cached_property
    def valid_range(self) -> tuple[int, int]:
        return 0, sum(self.codes) if self.bits else max(self.codes)


@dataclass(frozen=True)
class Number:
    """A whole number in a byte."""

    name: str
    field: str
    meaning: str
    units: str
    valid_range: tuple[int, int]
    dimensions: tuple[str, ...] = PIXELS
    dtype: str = "i1"


@dataclass(frozen=True)
class PackedBytes:
    name: str
    field: str
    meaning: str
    dimensions: tuple[str, ...]
    count: int


Variable = Quantity | Category | Number | PackedBytes


class Axis(NamedTuple):
    """A dimension whose places have names."""

    name: str
    meaning: str
    codes: type[IntEnum]


class Cover(NamedTuple):
    """The share of a granule's pixels that each code of a category has."""

    category: str
    shares: Quantity


class Extent(NamedTuple):
    """The size of a granule and of its pixels."""

    rows: int
    columns: int
    pixel_km: float


class Reducer(Protocol):
    """Makes a product that is not laid out by pixel. It gets one granule's lines, in order."""

    def add(self, first_row: int, fields: Any) -> None: ...

    def result(self) -> Any: ...


@dataclass(frozen=True)
class Product:
    name: str
    file_prefix: str
    title: str
    fields: type
    variables: tuple[Variable, ...] = ()
    quality: str = ""  # the variable that takes `bad_quality` where a value fails its range check
    bad_quality: int = 0
    inapplicable: int | None = None  # the quality of a pixel that is not this product's to retrieve
    converged: tuple[int, ...] = ()  # qualities of an iterative retrieval that found its solution
    diverged: tuple[int, ...] = ()  # and of one that was tried and did not
    axes: tuple[Axis, ...] = ()
    cover: Cover | None = None
    reducer: Callable[[Extent, Settings], Reducer] | None = None
    thermal: bool = True  # it needs the 11 um band
