"""Write stages/tables/cloud_optics.nc: how a uniform cloud over a black surface reflects and transmits."""

from concurrent.futures import ProcessPoolExecutor
from itertools import product

import nanodisort
import numpy as np
import xarray as xr
from common import Array, band_responses, save_table
from numpy.polynomial import legendre
from single_scattering import MOMENTS, SCATTERING_ANGLES, aggregate_correction, bulk_scattering

BANDS = ("M05", "M07", "M09", "M10", "M11", "M12", "C07", "M14", "M15", "C14", "I05", "M16", "C15")
SUNLIT_BANDS = 7
RADII = np.array([np.geomspace(2, 32, 9), np.geomspace(5, 80, 9)])  # water, ice
DEPTHS = np.geomspace(0.125, 161.27, 32)  # at 0.65 um; three steps double it
REFLECTANCE_DEPTHS = slice(1, None, 2)
ZENITHS = np.arange(0.0, 85.0, 7.0)
VIEW_ZENITHS = ZENITHS[:12]
AZIMUTHS = np.arange(0.0, 181.0, 15.0)  # 0: the sun is behind the sensor
STREAMS = 32
SOURCES = (
    "Refractive indices: Segelstein 1981 (water) and Warren and Brandt 2008 (ice), through refractiveindex.info "
    "(CC0). Mie theory: miepython. Rough ice: van Diedenhoven et al. 2014, and in the long-wave window the "
    "aggregate columns of NOAA's CLAVR-x (2022, public domain). Multiple scattering: CDISORT, "
    f"{STREAMS} streams. Bands: NOAA-20 VIIRS and GOES-16 ABI responses (NOAA and NASA, public)."
)


def solve(depth: float, albedo: float, moments: Array, zenith: float, sunlit: bool) -> nanodisort.DisortState:
    state = nanodisort.DisortState()
    state.nstr, state.nlyr, state.nmom, state.ntau = STREAMS, 1, MOMENTS, 2
    state.numu, state.nphi = len(VIEW_ZENITHS), len(AZIMUTHS)
    state.usrtau = state.usrang = state.lamber = state.quiet = True
    state.intensity_correction = state.old_intensity_correction = False
    state.allocate()
    state.onlyfl = False
    state.dtauc, state.ssalb, state.utau = np.array([depth]), np.array([albedo]), np.array([0.0, depth])
    state.pmom = (moments / moments[0]).reshape(-1, 1)
    state.umu, state.phi = np.cos(np.radians(VIEW_ZENITHS[::-1])), 180.0 - AZIMUTHS
    state.umu0, state.phi0, state.albedo, state.fisot = np.cos(np.radians(zenith)), 0.0, 0.0, 0.0
    state.fbeam = 1 / state.umu0
    state.accur = 0.0 if sunlit else 0.01  # fluxes need only the first azimuthal term
    state.solve()
    return state


def truncated_single_scattering(depth: float, albedo: float, moments: Array, zenith: float) -> Array:
    """The solver's own first-order reflectance, whose phase function has lost its peak and its detail."""
    sun, view = np.radians(zenith), np.radians(VIEW_ZENITHS)[:, None]
    cosine = -np.cos(sun) * np.cos(view) - np.sin(sun) * np.sin(view) * np.cos(np.radians(AZIMUTHS))
    peak = moments[STREAMS]
    phase = legendre.legval(cosine, (2 * np.arange(STREAMS) + 1) * (moments[:STREAMS] - peak))
    kept = 1 - albedo * peak
    escaping = -np.expm1(-kept * depth * (1 / np.cos(sun) + 1 / np.cos(view)))
    return albedo / kept * phase * escaping / (4 * (np.cos(sun) + np.cos(view)))


def band_wavelengths(band: str) -> Array:
    """Wavelengths that each stand for an equal share of the band's response."""
    wavelength, response = band_responses("g16" if band.startswith("C") else "j01")[band]
    count = 1 if wavelength[response.argmax()] < 1 else 7
    share = np.cumsum(response * np.gradient(wavelength))
    return np.interp((np.arange(count) + 0.5) / count, share / share[-1], wavelength)


def band_table(ice: bool, band: str) -> xr.Dataset:
    radii, sunlit = RADII[int(ice)], band in BANDS[:SUNLIT_BANDS]
    bulk = bulk_scattering(ice, band_wavelengths(band), radii)
    extinction = bulk.efficiency / bulk_scattering(ice, band_wavelengths(BANDS[0]), radii).efficiency
    if ice and not sunlit:
        extinction *= aggregate_correction(band_wavelengths("M15"), radii)
    albedo, transmission = np.zeros((2, len(radii), len(DEPTHS), len(ZENITHS)))
    multiple = np.zeros((*albedo.shape, len(VIEW_ZENITHS), len(AZIMUTHS)))
    for r, d, z in np.ndindex(albedo.shape):
        layer = DEPTHS[d] * extinction[r], bulk.albedo[r], bulk.moments[r], ZENITHS[z]
        state = solve(*layer, sunlit and DEPTHS[d] in DEPTHS[REFLECTANCE_DEPTHS])
        albedo[r, d, z], transmission[r, d, z] = state.flup[0], state.rfldir[1] + state.rfldn[1]
        multiple[r, d, z] = np.pi * state.uu[::-1, 0] - truncated_single_scattering(*layer)
    return xr.Dataset(
        {
            "extinction": ("size", extinction, {"long_name": "optical depth over that at 0.65 um"}),
            "efficiency": ("size", bulk.efficiency, {"long_name": "extinction efficiency"}),
            "single_scattering_albedo": ("size", bulk.albedo),
            "moments": (("size", "moment"), bulk.moments[:, : STREAMS + 1], {"long_name": "Legendre moments"}),
            "phase_function": (("size", "scattering_angle"), bulk.phase_function),
            "albedo": (("size", "depth", "zenith"), albedo),
            "transmission": (("size", "depth", "zenith"), transmission, {"long_name": "direct and diffuse"}),
            "multiple_scattering": (
                ("zenith", "view_zenith", "azimuth", "size", "reflectance_depth"),
                multiple[:, REFLECTANCE_DEPTHS].transpose(2, 3, 4, 0, 1),
                {"long_name": "reflectance less single scattering; the last moment is the truncated peak"},
            ),
        }
    )


def main() -> None:
    with ProcessPoolExecutor() as pool:
        parts = list(pool.map(band_table, *zip(*product((False, True), BANDS), strict=True)))
    table = xr.combine_nested([parts[: len(BANDS)], parts[len(BANDS) :]], ["phase", "band"])
    table = table.transpose("phase", "band", ...)
    table["multiple_scattering"] = table.multiple_scattering[:, :SUNLIT_BANDS].rename(band="sunlit_band")
    table["wavelength"] = "band", [band_wavelengths(band).mean() for band in BANDS]
    table["radius"] = ("phase", "size"), RADII
    table["phase_function"] = table.phase_function.astype("f4")
    table = table.assign_coords(
        phase=["water", "ice"],
        depth=DEPTHS,
        reflectance_depth=DEPTHS[REFLECTANCE_DEPTHS],
        zenith=ZENITHS,
        view_zenith=VIEW_ZENITHS,
        azimuth=AZIMUTHS,
        scattering_angle=SCATTERING_ANGLES,
    )
    steps = {"multiple_scattering": 4e-4, "albedo": 4e-5, "transmission": 4e-5}
    save_table("cloud_optics", table, "Optics of water and ice clouds", SOURCES, steps)


if __name__ == "__main__":
    main()
