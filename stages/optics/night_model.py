"""What the sensor would see of a cloud in one thermal band, for NCOMP.

    radiance = transmission x background + albedo x sky + (1 - transmission - albedo) x black cloud

Wolf et al. 2013, slide "Infrared Emittance in Thermal Wavelengths", with the reflected sky added.
"""

from typing import NamedTuple

import numpy as np

from ..background.weather import LAPSE_RATE
from ..compute.kernel import Floats, Integers, broadcast_like, clamp, kernel, lerp, missing_floats
from ..compute.lanes import SHORT_ROW, Which, distinct, known_shape, pick, where
from ..compute.matrices import Vector, add_scaled, difference
from ..physics.cloud_optics import CloudOptics, Corners, Place, bilinear_with_slopes, place_on
from ..physics.planck import Planck, kelvins_per_radiance, radiance, radiance_per_kelvin
from .microphysics import AirAbove

LIFT = 2000.0  # m; the air above the cloud is known here too, for when the cloud's temperature moves


TRANSMISSION, ALBEDO = range(2)
_ROWS = 3, 2, 2, SHORT_ROW  # band; which flux; at the cell's nearer zenith, and the change to its farther; depth


class FluxTables(NamedTuple):
    """The fluxes for one phase and one cell of the view's zenith."""

    rows: Floats  # size, then as in _ROWS
    depths: int
    zenith_share: float


class ThermalBand(NamedTuple):
    planck: Planck
    background: float
    air: AirAbove
    lifted_air: AirAbove


ThermalBands = tuple[ThermalBand, ThermalBand, ThermalBand]


class TableCell(NamedTuple):
    """A place between four nodes of size and depth."""

    size: Place
    depth: Place
    corners: tuple[tuple[Corners, Corners], ...]  # of each band's transmission and albedo


def flux_rows(optics: CloudOptics, bands: Integers) -> Floats:
    """The three bands' `FluxTables.rows`, by phase and cell of zenith. All that a look-up reads then lies together."""
    phases, _, zeniths, sizes, depths = optics.albedo.shape
    rows = missing_floats(phases, zeniths - 1, sizes, *_ROWS)
    for flux, table in enumerate((optics.transmission, optics.albedo)):
        own = np.moveaxis(table[:, bands], 1, 3)
        rows[..., flux, 0, :depths], rows[..., flux, 1, :depths] = own[:, :-1], np.diff(own, axis=1)
    return rows


@kernel
def _flux(tables: FluxTables, band: int, flux: int, size: int, depth: int) -> float:
    rows = known_shape(tables.rows, _ROWS)
    return pick(rows, (size, band, flux, 0, depth)) + tables.zenith_share * pick(rows, (size, band, flux, 1, depth))


@kernel
def _corners(tables: FluxTables, band: int, flux: int, size: int, depth: int) -> Corners:
    small = _flux(tables, band, flux, size, depth), _flux(tables, band, flux, size, depth + 1)
    return (*small, _flux(tables, band, flux, size + 1, depth), _flux(tables, band, flux, size + 1, depth + 1))


@kernel
def no_cell(like: float) -> TableCell:
    """What `cell_around` starts from."""
    none = (0.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0)
    return broadcast_like(TableCell(Place(-1, 0.0), Place(-1, 0.0), (none, none, none)), like)


@kernel
def cell_around(tables: FluxTables, state: Vector, among: Which, last: TableCell) -> TableCell:
    """The cell that holds a state's depth and size. Only pixels that have left the `last` one look it up anew."""
    size, depth, corners = place_on(state[2], len(tables.rows)), place_on(state[1], tables.depths), last.corners

    def of_band(band: int, row: int) -> tuple[Corners, Corners]:
        return _corners(tables, band, TRANSMISSION, row, depth.cell), _corners(tables, band, ALBEDO, row, depth.cell)

    for row in distinct(size.cell, among & ((size.cell != last.size.cell) | (depth.cell != last.depth.cell))):
        corners = where(size.cell == row, (of_band(0, row), of_band(1, row), of_band(2, row)), corners)
    return TableCell(size, depth, corners)


@kernel
def cloud_fluxes(cell: TableCell, band: int) -> tuple[Vector, Vector]:
    """Transmission and albedo in one of the three bands, each with its slopes by depth and by size."""
    (passed, mirrored), size, depth = cell.corners[band], cell.size.share, cell.depth.share
    return bilinear_with_slopes(passed, size, depth), bilinear_with_slopes(mirrored, size, depth)


@kernel
def cloud_transmission(
    tables: FluxTables, band: int, depth_position: float, size_position: float, among: Which
) -> float:
    """The transmission alone, or 0 for the pixels that are not asked about."""
    size, depth = place_on(size_position, len(tables.rows)), place_on(depth_position, tables.depths)
    corners = broadcast_like((0.0, 0.0, 0.0, 0.0), depth.share)
    for row in distinct(size.cell, among):
        found = _corners(tables, band, TRANSMISSION, row, depth.cell)
        corners = where(among & (size.cell == row), found, corners)
    return bilinear_with_slopes(corners, size.share, depth.share)[0]


@kernel
def _fluxes_of_size(tables: FluxTables, band: int, size: int, depth: Place) -> tuple[Vector, Vector]:
    """Transmission and albedo at one of the table's own sizes, each with its slope by depth and none by size."""
    a, b = _flux(tables, band, TRANSMISSION, size, depth.cell), _flux(tables, band, TRANSMISSION, size, depth.cell + 1)
    c, d = _flux(tables, band, ALBEDO, size, depth.cell), _flux(tables, band, ALBEDO, size, depth.cell + 1)
    return broadcast_like(((lerp(a, b, depth.share), b - a, 0.0), (lerp(c, d, depth.share), d - c, 0.0)), a)


@kernel
def _cloudy_radiance(fluxes: tuple[Vector, Vector], background: float, black: float, sky: float) -> Vector:
    """The radiance at the sensor, with its slopes by depth and size."""
    return add_scaled(
        add_scaled(broadcast_like((black, 0.0, 0.0), black), background - black, fluxes[0]), sky - black, fluxes[1]
    )


@kernel
def modelled_radiance(
    band: ThermalBand, fluxes: tuple[Vector, Vector], first_temperature: float, temperature: float, emitted: float
) -> tuple[float, Vector]:
    """A band's radiance, and its slopes by cloud temperature, depth and size. `emitted` is a black body's."""
    lift_per_kelvin = -1.0 / (LAPSE_RATE * LIFT)
    lift = clamp((temperature - first_temperature) * lift_per_kelvin, -0.5, 1.5)
    through, emission = lerp(band.air[0], band.lifted_air[0], lift), lerp(band.air[1], band.lifted_air[1], lift)
    sky = lerp(band.air[2], band.lifted_air[2], lift)
    black_per_kelvin = through * radiance_per_kelvin(band.planck, temperature, emitted) + lift_per_kelvin * (
        band.lifted_air[1] - band.air[1] + (band.lifted_air[0] - band.air[0]) * emitted
    )
    total, by_depth, by_size = _cloudy_radiance(fluxes, band.background, emission + through * emitted, sky)
    return total, ((1.0 - fluxes[0][0] - fluxes[1][0]) * black_per_kelvin, by_depth, by_size)


@kernel
def black_and_seen(band: ThermalBand, cloud_temperature: float, measured: float) -> Vector:
    """A black cloud's radiance, the measured one, and the kelvins in a unit of radiance there."""
    black = band.air.emission + band.air.transmittance * radiance(band.planck, cloud_temperature)
    seen = radiance(band.planck, measured)
    return black, seen, kelvins_per_radiance(band.planck, measured, seen)


@kernel
def excess_over_measured(
    band: ThermalBand, tables: FluxTables, index: int, fixed: Vector, depth: float, size: float
) -> tuple[float, float]:
    """About how many kelvins warmer than measured a model is, and the slope of that by depth.

    All the pixels share the size, and most models are of one of the table's own.
    """
    (black, seen, kelvins), place, row = fixed, place_on(depth, tables.depths), int(size)
    total = _cloudy_radiance(_fluxes_of_size(tables, index, row, place), band.background, black, band.air.sky)
    if size > row:
        larger = _fluxes_of_size(tables, index, row + 1, place)
        change = difference(_cloudy_radiance(larger, band.background, black, band.air.sky), total)
        total = add_scaled(total, size - row, change)
    return kelvins * (total[0] - seen), kelvins * total[1]
