"""What a granule's products rest on, and which of two receptions of the same scans is better.

In order, the better has: more scans; more bands in them; finer pixels; terrain-corrected geolocation; newer files;
more context. readers/overlap.py applies this to inputs, and output/replacement.py to products.
"""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....stages.background.screening import PixelFlag
from ..segment import Span

_CREATED = re.compile(r"_c(\d{14,20})(?!\d)|\.(\d{13})\.nc", re.ASCII)  # JPSS and ABI; NASA
_BAND = re.compile(r"SV[MI]\d\d", re.ASCII)
_COMPACT, _ALWAYS_IN_COMPACT = "SVMC", ("SVM12", "SVM14", "SVM15", "SVM16")
_FINE, _UNCORRECTED_FINE, _UNCORRECTED = {"GITCO", "GIMGO"}, {"GIMGO"}, {"GMODO", _COMPACT}
_COLUMNS_SAMPLED = 50


class Origin(NamedTuple):
    """What the names of input files tell of their worth. The greater is the better."""

    fine: bool  # VIIRS at 375 m
    terrain_corrected: bool
    created: tuple[int, ...]  # newest first

    @classmethod
    def of(cls, names: Sequence[str]) -> "Origin":
        stamps = ((found[1] or found[2]).ljust(20, "0") for name in names if (found := _CREATED.search(name)))
        ids = {each for name in names for each in name.split("_")[0].split("-")}
        fine = not ids.isdisjoint(_FINE)
        corrected = ids.isdisjoint(_UNCORRECTED_FINE if fine else _UNCORRECTED)
        return cls(fine, corrected, tuple(sorted(map(int, stamps), reverse=True)))


class Context(NamedTuple):
    """The lines of other granules that a granule's products drew on. The greater is the better."""

    lines: int = 0
    band_lines: int = 0  # the same, summed over the bands that their files are named for


@dataclass(frozen=True)
class Reception:
    """What a granule's products rest on. Product files and the service's records both keep it."""

    inputs: tuple[str, ...] = ()
    scans: tuple[Span, ...] = ()  # the runs of scans that have a valid pixel; none for a scene
    scan_seconds: float = 0.0
    band_lines: int | None = None  # lines with a value, summed over the bands. Release 0.1 did not note them,
    unplaced_seconds: float = 0.0  # nor where within `scans` it had lost some.
    on_climatology: bool = False
    context: Context | None = None

    @property
    def scan_count(self) -> int:
        return round((length(self.scans) - self.unplaced_seconds) / self.scan_seconds) if self.scans else 0

    def overlaps(self, other: "Reception") -> bool:
        return any(min(b, d) - max(a, c) > self.scan_seconds / 2 for a, b in self.scans for c, d in other.scans)

    def lies_within(self, spans: Iterable[Span], same_gaps: bool = False) -> bool:
        """Whether the spans hold all its scans. With `same_gaps`, they may lack as many as it has lost somewhere."""
        return length(self.outside(spans)) <= self.unplaced_seconds * same_gaps + self.scan_seconds / 2

    def is_held_by(self, other: "Reception", beside: Iterable[Span] = ()) -> bool:
        """Whether all its scans are in another reception, or in the spans `beside` that."""
        return self.lies_within((*other.scans, *beside), {*self.inputs} <= {*other.inputs})

    def outside(self, spans: Iterable[Span]) -> list[Span]:
        """The runs of its scans that are in none of these spans."""
        rest = list(self.scans)
        for start, end in spans:
            rest = [part for a, b in rest for part in ((a, min(b, start)), (max(a, end), b)) if part[0] < part[1]]
        return [(a, b) for a, b in rest if b - a > self.scan_seconds / 2]

    def to_json(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def from_json(cls, stored: Any) -> "Reception":
        """Raises ValueError if it is damaged."""
        try:
            found = cls(
                tuple(map(str, stored["inputs"])),
                tuple((float(start), float(end)) for start, end in stored["scans"]),
                float(stored["scan_seconds"]),
                int(stored["band_lines"]),
                float(stored["unplaced_seconds"]),
                bool(stored["on_climatology"]),
                Context(*map(int, stored["context"])),
            )
            if found.scan_count < 0:
                raise ValueError("its scans end before they begin")
        except (TypeError, KeyError, ArithmeticError) as error:
            raise ValueError(f"not a reception ({error!r})") from error
        return found


class Comparison(NamedTuple):
    order: int  # 1 if the new is better, 0 if it is as good, -1 if it is worse
    shortfall: str = ""  # in what it is worse


def compare(new: Reception, old: Reception, outranks: Iterable[str] = ()) -> Comparison:
    """Set a reception against an earlier one, all of whose scans it has.

    `outranks` are the inputs that the new one was chosen from. Only more scans make up for a lost forecast.
    """
    if new.scan_count > old.scan_count:
        return Comparison(1)
    if new.on_climatology and not old.on_climatology:
        return Comparison(-1, "climatology in place of a forecast")
    ours, theirs = Origin.of(new.inputs), Origin.of(old.inputs)
    chosen_over = set(new.inputs) != set(old.inputs) and set(old.inputs) <= set(outranks)
    bands = len(new.inputs), len(old.inputs)
    if old.band_lines is not None:  # a scan has twice the lines at 375 m
        bands = (new.band_lines or 0) * (1 + theirs.fine), old.band_lines * (1 + ours.fine)
    criteria: Sequence[tuple[str, Any, Any]] = (
        ("fewer bands, or gaps in them", *bands),
        ("750 m in place of 375 m", ours.fine, theirs.fine),
        ("", chosen_over, False),
        ("geolocation without terrain correction", ours.terrain_corrected, theirs.terrain_corrected),
        ("older input files", ours.created, theirs.created),
        ("less context from its neighbours", new.context, new.context if old.context is None else old.context),
        ("", not new.on_climatology, not old.on_climatology),
    )
    for shortfall, mine, other in criteria:
        if mine != other:
            return Comparison(1) if mine > other else Comparison(-1, shortfall)
    return Comparison(0)


def count_named_bands(names: Iterable[str]) -> int:
    held = (_ALWAYS_IN_COMPACT if name.startswith(_COMPACT) else _BAND.findall(name) for name in names)
    return len({band for bands in held for band in bands})


def length(spans: Iterable[Span]) -> float:
    return math.fsum(end - start for start, end in spans)


def runs_of(times: NDArray[np.float64], scan_seconds: float) -> tuple[Span, ...]:
    """The spans that scans at these times fill, to a millisecond."""
    ordered = np.unique(times)
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1.5 * scan_seconds) + 1) if ordered.size else []
    return tuple((round(float(run[0]), 3), round(float(run[-1]) + scan_seconds, 3)) for run in runs)


def count_band_lines(values: NDArray[np.float32]) -> int:
    """How many lines have a value, over all the leading axes. Some columns stand for all."""
    some = values[..., :: max(values.shape[-1] // _COLUMNS_SAMPLED, 1)]
    return int(np.count_nonzero(~np.isnan(some).all(-1)))


def lines_that_came(flags: NDArray[np.uint16]) -> NDArray[np.bool_]:
    """Which lines were received, rather than filled in for a lost scan."""
    return np.asarray(flags[:, 0] & PixelFlag.SCAN_ABSENT.value == 0)
