"""The height retrieval's forward model and its optimal estimation.

state        x = (cloud temperature, 11 um emissivity e, beta of 12 over 11 um)
measurement  y = (BT11, BT11 - BT12, BT11 - BT8.5)
in each band     radiance = e_band (above + transmittance B(T)) + (1 - e_band) background
                 e_band = 1 - (1 - e)^beta_band

Wolf et al. 2013, slides "Forward Model I" and "Forward Model 2". There `above` is not multiplied by e_band, so that
no cloud would not give the clear sky.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..background.atmosphere import ABOVE, TEMPERATURE, TRANSMITTANCE, Column, with_slope
from ..background.profile_search import level_of_value
from ..compute.gauss_newton import gauss_newton, overreach
from ..compute.kernel import broadcast_like, clamp, kernel, known
from ..compute.lanes import Which, anywhere, where
from ..compute.matrices import (
    Matrix,
    Vector,
    add_scaled,
    add_scaled_matrix,
    apply,
    diagonal,
    difference,
    dot,
    symmetric_inverse,
)
from ..phase.emissivity import Windows
from ..physics.channels import T11, T12, T85, Channels
from ..physics.cloud_optics import ICE, WATER, CloudOptics, absorption_ratio
from ..physics.planck import Planck, in_kelvins, radiance_per_kelvin, three_radiances

# The radii that real clouds span, and their usual one, for water and for ice.
RADIUS_SPANS, USUAL_RADII = ((4.0, 32.0), (9.0, 80.0)), (11.0, 25.0)


class Iteration(NamedTuple):
    """Limits of the search. Its stopping rules are from the slide "Convergence", its steps and bounds from CLAVR-x."""

    most_steps: int = 10
    converged_below: float = 0.1
    largest_step: Vector = (20.0, 0.2, 0.2)
    lowest: Vector = (155.0, 0.01, 0.8)
    highest: Vector = (330.0, 0.999, 1.8)
    damped_from: int = 3  # a search that lasts is swinging across a bend in the profile


ITERATION = Iteration()


class BetaRelation(NamedTuple):
    """beta(8.5/11) = intercept + slope x beta(12/11), from our cloud optics (slide "Microphysical Assumptions")."""

    intercept: float
    slope: float
    usual_beta: float


class CloudEnvironment(NamedTuple):
    """What the forward model needs besides the cloud's state."""

    column: Column
    top: float  # the levels that the cloud can lie between
    bottom: float
    from_below: bool  # which answer to take under an inversion
    background: Windows
    relation: BetaRelation
    planck: tuple[Planck, ...]


class MeasurementAndPrior(NamedTuple):
    measured: Vector  # NaN where a band is missing
    noise: Matrix  # covariance of the instrument and the cloud model
    background_error: Matrix  # covariance of the background, which counts as far as the cloud lets it through
    prior: Vector
    prior_deviation: Vector


class Estimate(NamedTuple):
    state: Vector
    level: float  # of the state's temperature
    covariance: Matrix
    cost: float
    converged: Which


def beta_relations(optics: CloudOptics, channels: Channels) -> tuple[BetaRelation, BetaRelation]:
    """The lines that link the two betas, for water and for ice."""
    wavelength = channels.thermal_wavelength
    beta_85, beta_12 = (absorption_ratio(optics, wavelength[band], wavelength[T11]) for band in (T85, T12))
    water, ice = (
        _beta_relation(phase, *(tuple(by_size[phase].tolist()) for by_size in (optics.radius, beta_12, beta_85)))
        for phase in (WATER, ICE)
    )
    return water, ice


@lru_cache(32)
def _beta_relation(
    phase: int, radii: tuple[float, ...], beta_12: tuple[float, ...], beta_85: tuple[float, ...]
) -> BetaRelation:
    real = [RADIUS_SPANS[phase][0] <= radius <= RADIUS_SPANS[phase][1] for radius in radii]
    slope, intercept = np.polyfit(np.compress(real, beta_12), np.compress(real, beta_85), 1)
    return BetaRelation(float(intercept), float(slope), float(np.interp(USUAL_RADII[phase], radii, beta_12)))


@kernel
def cloud_level(environment: CloudEnvironment, temperature: float) -> float:
    """The fractional level where the air has the cloud's temperature (slide "How to get P and Z from T")."""
    return level_of_value(
        environment.column, TEMPERATURE, temperature, environment.top, environment.bottom, environment.from_below
    )


@kernel
def forward(environment: CloudEnvironment, state: Vector, level: float) -> tuple[Vector, Matrix]:
    """The measurement that a state would give, and its Jacobian. `level` is the `cloud_level` of its temperature."""
    (temperature, emissivity, beta), relation = state, environment.relation
    there, lapse = with_slope(environment.column, TEMPERATURE, level)
    # Beyond the ends of the profile the cloud changes temperature without moving.
    place = level, where((abs(there - temperature) < 1e-3) & (lapse != 0.0), 1.0 / lapse, 0.0)

    planck, log_clear = (
        (environment.planck[T11], environment.planck[T12], environment.planck[T85]),
        math.log(1.0 - emissivity),
    )
    emitted, beta_85 = three_radiances(planck, temperature), relation.intercept + relation.slope * beta
    at_11, slopes_11 = _band_radiance(
        environment, T11, state, place, emitted[0], log_clear, broadcast_like(1.0, beta), 0.0
    )
    at_12, slopes_12 = _band_radiance(environment, T12, state, place, emitted[1], log_clear, beta, 1.0)
    at_85, slopes_85 = _band_radiance(environment, T85, state, place, emitted[2], log_clear, beta_85, relation.slope)
    modelled = in_kelvins(planck, (at_11, at_12, at_85), (slopes_11, slopes_12, slopes_85))
    (at_11, at_12, at_85), (slopes_11, slopes_12, slopes_85) = modelled
    jacobian = slopes_11, difference(slopes_11, slopes_12), difference(slopes_11, slopes_85)
    return (at_11, at_11 - at_12, at_11 - at_85), jacobian


@kernel
def _band_radiance(
    environment: CloudEnvironment,
    band: int,
    state: Vector,
    place: tuple[float, float],
    emitted: float,
    log_clear: float,
    beta: float,
    beta_slope: float,
) -> tuple[float, Vector]:
    """One band's radiance, and its derivatives by the three parts of the state. `emitted` is a black body's."""
    (temperature, emissivity, _), (level, levels_per_kelvin) = state, place
    planck, background = environment.planck[band], environment.background[band - T85]
    above, above_per_level = with_slope(environment.column, ABOVE + band, level)
    transmittance, transmittance_per_level = with_slope(environment.column, TRANSMITTANCE + band, level)

    black = above + transmittance * emitted
    black_per_level = above_per_level + transmittance_per_level * emitted
    black_per_kelvin = (
        transmittance * radiance_per_kelvin(planck, temperature, emitted) + black_per_level * levels_per_kelvin
    )

    passed = 1.0 - emissivity if band == T11 else math.exp(beta * log_clear)
    per_log_passed = (background - black) * passed
    return black + per_log_passed, (
        (1.0 - passed) * black_per_kelvin,
        -per_log_passed * beta / (1.0 - emissivity),
        per_log_passed * log_clear * beta_slope,
    )


@kernel
def estimate(environment: CloudEnvironment, given: MeasurementAndPrior, prior_level: float) -> Estimate:
    """The state of least cost, by Gauss-Newton steps from the prior until dx' Sx^-1 dx < 0.1."""
    a, b, c = given.prior_deviation
    prior_precision = diagonal((1.0 / (a * a), 1.0 / (b * b), 1.0 / (c * c)))
    has_12, has_85 = known(given.measured[1]), known(given.measured[2])
    # A missing band is one with no weight.
    absent = broadcast_like((0.0, where(has_12, 0.0, 1.0), where(has_85, 0.0, 1.0)), a)
    noise = add_scaled_matrix(given.noise, 1e12, diagonal(absent))
    found = broadcast_like(Estimate(_bounded(given.prior), prior_level, prior_precision, 0.0, False), a)

    for count in range(ITERATION.most_steps):
        state = found.state
        modelled, jacobian = forward(environment, state, found.level)
        misfit = difference(given.measured, modelled)
        misfit = misfit[0], where(has_12, misfit[1], 0.0), where(has_85, misfit[2], 0.0)
        weight = symmetric_inverse(add_scaled_matrix(noise, (1.0 - state[1]) ** 2, given.background_error))
        to_prior = difference(given.prior, state)
        step, precision, covariance, cost = gauss_newton(misfit, jacobian, weight, to_prior, prior_precision)
        step = _within_bounds(state, step, covariance)
        moved = _bounded(add_scaled(state, _step_share(step, count), step))
        taken = difference(moved, state)
        converged = dot(taken, apply(precision, taken)) < ITERATION.converged_below
        onward = Estimate(moved, cloud_level(environment, moved[0]), covariance, cost, converged)
        found = where(found.converged, found, onward)
        if not anywhere(~found.converged):
            break
    return found


@kernel
def _within_bounds(state: Vector, step: Vector, covariance: Matrix) -> Vector:
    """The step, stopped where emissivity would pass a bound. The other two parts make up for that."""
    excess = state[1] + step[1] - clamp(state[1] + step[1], ITERATION.lowest[1], ITERATION.highest[1])
    return add_scaled(step, -excess / covariance[1][1], covariance[1])


@kernel
def _step_share(step: Vector, count: int) -> float:
    return 1.0 / (overreach(step, ITERATION.largest_step) * max(1.0, 1.0 + 0.5 * (count + 1 - ITERATION.damped_from)))


@kernel
def _bounded(state: Vector) -> Vector:
    low, high = ITERATION.lowest, ITERATION.highest
    return (clamp(state[0], low[0], high[0]), clamp(state[1], low[1], high[1]), clamp(state[2], low[2], high[2]))
