"""Gas absorption: the fast clear-sky model.

In a thermal band, the optical depth from space down to a level is a weighted sum of absorber
amounts along the path and of their square roots (the weak-line and strong-line limits). The weights
are fitted to CRTM by tools/build_bands.py, for view angles to 70 degrees. Levels run top down.
"""

import math

from ..compute.kernel import Floats, kernel
from ..compute.lanes import each_run
from .planck import Planck, radiance

ABSORBERS = 8
GAS_TERMS = 2 * ABSORBERS


@kernel
def absorber_terms(pressure: Floats, temperature: Floats, humidity: Floats, secant: float, out: Floats) -> None:
    """Fill out[term, level] with the slant amounts above each level, then their square roots."""
    dry = warm_dry = vapour = lines = warm_lines = continuum = cold_continuum = 0.0
    for level in range(len(pressure)):
        above = max(level - 1, 0)
        top = pressure[above] if level else 0.0
        mass = secant * (pressure[level] - top) / 1000.0
        broadening = (pressure[level] + top) / 2000.0
        water = (humidity[level] + humidity[above]) / 20.0
        warmth = ((temperature[level] + temperature[above]) / 546.0) ** 4
        dry += mass * broadening
        warm_dry += mass * broadening * warmth
        vapour += mass * water
        lines += mass * water * broadening
        warm_lines += mass * water * broadening * warmth * warmth
        continuum += mass * water * water * broadening
        cold_continuum += mass * water * water * broadening / (warmth * warmth)
        ozone = secant * pressure[level] / (pressure[level] + 30.0)
        amounts = (dry, warm_dry, ozone, vapour, lines, warm_lines, continuum, cold_continuum)
        for absorber in range(ABSORBERS):
            out[absorber, level] = amounts[absorber]
    for absorber, levels in each_run((ABSORBERS, len(pressure))):
        out[ABSORBERS + absorber, levels] = math.sqrt(out[absorber, levels])


@kernel
def transmittance_profile(terms: Floats, weights: Floats, out: Floats) -> None:
    """Transmittance from each level to space. It never rises on the way down."""
    for _, levels in each_run((1, len(out))):
        depth = 0.0
        for term in range(GAS_TERMS):
            depth += weights[term] * terms[term, levels]
        out[levels] = math.exp(-min(max(0.0, depth), 30.0))
    for level in range(1, len(out)):
        out[level] = min(out[level], out[level - 1])


@kernel
def emission_profiles(
    band: Planck, temperature: Floats, transmittance: Floats, above: Floats, down: Floats, black: Floats
) -> None:
    """Fill in, for each level, what the air above sends to space and down, and a black cloud's radiance."""
    for _, levels in each_run((1, len(temperature))):
        black[levels] = radiance(band, temperature[levels])
    upward = downward = 0.0
    previous_source, previous_transmittance = float(black[0]), 1.0
    for level in range(len(temperature)):
        source = float(black[level])
        layer_source = 0.5 * (source + previous_source)
        layer_transmittance = transmittance[level] / previous_transmittance
        upward += layer_source * (previous_transmittance - transmittance[level])
        downward = downward * layer_transmittance + layer_source * (1.0 - layer_transmittance)
        above[level] = upward
        down[level] = downward
        black[level] = upward + transmittance[level] * source
        previous_source, previous_transmittance = source, transmittance[level]


@kernel
def surface_radiance(emitted: float, emissivity: float, transmittance: float, above: float, down: float) -> float:
    """Radiance at the top of the atmosphere over a surface that reflects the sky like a mirror."""
    return above + transmittance * (emissivity * emitted + (1.0 - emissivity) * down)


@kernel
def two_way_transmittance(view_transmittance: float, path_ratio: float, path_exponent: float) -> float:
    """Transmittance from sun to level to sensor, in a thermal band.

    `path_ratio` is that path over the view path.
    """
    return math.exp(math.log(view_transmittance) * math.exp(path_exponent * math.log(path_ratio)))


@kernel
def solar_transmittance(weights: Floats, air_mass: float, pressure: float, water_above: float) -> float:
    """Transmittance from sun to level to sensor, in a solar band: ozone, mixed gases, and vapour (kg m-2)."""
    water = air_mass * water_above
    mixed = air_mass * pressure / 1000.0
    return math.exp(-(weights[0] * air_mass + weights[1] * mixed + weights[2] * math.sqrt(water)))
