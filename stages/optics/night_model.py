"""What the sensor would see of a cloud in one thermal band, for NCOMP.

    radiance = transmission x background + albedo x sky + (1 - transmission - albedo) x black cloud

Wolf et al. 2013, slide "Infrared Emittance in Thermal Wavelengths", with the reflected sky added.
"""

from typing import NamedTuple

from ..background.weather import LAPSE_RATE
from ..compute.kernel import Floats, broadcast_like, clamp, kernel, lerp
from ..compute.lanes import Which, distinct, where
from ..compute.matrices import Vector, add_scaled, difference
from ..physics.cloud_optics import Corners, Node, Place, bilinear_with_slopes, flux_corners, node_flux, place_on
from ..physics.planck import Planck, kelvins_per_radiance, radiance, radiance_per_kelvin
from .microphysics import AirAbove

LIFT = 2000.0  # m; the air above the cloud is known here too, for when the cloud's temperature moves


class FluxTables(NamedTuple):
    transmission: Floats
    albedo: Floats
    phase: int
    zenith: Place  # of the view


class ThermalBand(NamedTuple):
    planck: Planck
    table: int
    background: float
    air: AirAbove
    lifted_air: AirAbove


ThermalBands = tuple[ThermalBand, ThermalBand, ThermalBand]


class TableCell(NamedTuple):
    """A place between four nodes of size and depth."""

    size: Place
    depth: Place
    corners: tuple[tuple[Corners, Corners], ...]  # of each band's transmission and albedo


@kernel
def no_cell(like: float) -> TableCell:
    """What `cell_around` starts from."""
    none = (0.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0)
    return broadcast_like(TableCell(Place(-1, 0.0), Place(-1, 0.0), (none, none, none)), like)


@kernel
def cell_around(tables: FluxTables, bands: ThermalBands, state: Vector, among: Which, last: TableCell) -> TableCell:
    """The cell that holds a state's depth and size. Only pixels that have left the `last` one look it up anew."""
    size, depth, corners = (
        place_on(state[2], tables.albedo.shape[3]),
        place_on(state[1], tables.albedo.shape[4]),
        last.corners,
    )
    moved = among & ((size.cell != last.size.cell) | (depth.cell != last.depth.cell))
    for row in distinct(size.cell, moved):
        found = (
            _corners(tables, bands[0].table, row, depth.cell),
            _corners(tables, bands[1].table, row, depth.cell),
            _corners(tables, bands[2].table, row, depth.cell),
        )
        corners = where(size.cell == row, found, corners)
    return TableCell(size, depth, corners)


@kernel
def _corners(tables: FluxTables, band: int, size: int, depth: int) -> tuple[Corners, Corners]:
    first = Node(tables.phase, band, size, depth)
    return flux_corners(tables.transmission, first, tables.zenith), flux_corners(tables.albedo, first, tables.zenith)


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
    size, depth = place_on(size_position, tables.albedo.shape[3]), place_on(depth_position, tables.albedo.shape[4])
    corners = broadcast_like((0.0, 0.0, 0.0, 0.0), depth.share)
    for row in distinct(size.cell, among):
        found = flux_corners(tables.transmission, Node(tables.phase, band, row, depth.cell), tables.zenith)
        corners = where(among & (size.cell == row), found, corners)
    return bilinear_with_slopes(corners, size.share, depth.share)[0]


@kernel
def _fluxes_of_size(tables: FluxTables, band: int, size: int, depth: Place) -> tuple[Vector, Vector]:
    """Transmission and albedo at one of the table's own sizes, each with its slope by depth and none by size."""
    transmission, albedo, phase, view = tables
    thin, thick = Node(phase, band, size, depth.cell), Node(phase, band, size, depth.cell + 1)
    a, b = node_flux(transmission, thin, view), node_flux(transmission, thick, view)
    c, d = node_flux(albedo, thin, view), node_flux(albedo, thick, view)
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
    band: ThermalBand, tables: FluxTables, fixed: Vector, depth: float, size: float
) -> tuple[float, float]:
    """About how many kelvins warmer than measured a model is, and the slope of that by depth.

    All the pixels share the size, and most models are of one of the table's own.
    """
    (black, seen, kelvins), place, row = fixed, place_on(depth, tables.albedo.shape[4]), int(size)
    total = _cloudy_radiance(_fluxes_of_size(tables, band.table, row, place), band.background, black, band.air.sky)
    if size > row:
        larger = _fluxes_of_size(tables, band.table, row + 1, place)
        change = difference(_cloudy_radiance(larger, band.background, black, band.air.sky), total)
        total = add_scaled(total, size - row, change)
    return kelvins * (total[0] - seen), kelvins * total[1]
