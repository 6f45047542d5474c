import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from support.helpers import CHANNELS, THERMAL, column_of, geolocation, scene, world

import nephostream
from nephostream.stages.background import atmosphere
from nephostream.stages.background.atmosphere import column_at
from nephostream.stages.compute import matrices
from nephostream.stages.compute.kernel import kernel
from nephostream.stages.height import priors as height_priors
from nephostream.stages.height.forward_model import (
    CloudEnvironment,
    MeasurementAndPrior,
    beta_relations,
    cloud_level,
    estimate,
    forward,
)
from nephostream.stages.height.placement import radiating_level
from nephostream.stages.height.retrieval import box_mean
from nephostream.stages.physics.channels import T11, T12, T85
from nephostream.stream.storage import tables


@kernel
def weights_of(atmosphere):
    return column_at(atmosphere, 0, 0).weights


def modelled_at(here, state):
    return forward(here, tuple(state), cloud_level(here, state[0]))


def placed(here, temperature, sea):
    return radiating_level(here, temperature, cloud_level(here, temperature), here.bottom, sea)


def environment(ice=True, latitude=-10.0):
    truth = world(geolocation((1, 1), latitude))
    column = column_of(
        np.tensordot(weights_of(truth.atmosphere), truth.atmosphere.nodes[truth.atmosphere.corners[0]], 1)
    )
    clear = truth.clear
    background = tuple(float(clear.radiance[0, band, 0]) for band in (T85, T11, T12))
    relation = beta_relations(tables.load_cloud_optics(None), CHANNELS)[ice]
    levels = float(clear.tropopause_level[0, 0]), float(clear.surface_level[0, 0])
    return CloudEnvironment(column, *levels, not ice, background, relation, CHANNELS.planck), clear


@given(st.floats(180, 310), st.floats(0.02, 0.98), st.floats(0.85, 1.7), st.booleans())
def test_the_jacobian_matches_finite_differences(temperature, emissivity, beta, ice):
    here, state, steps = environment(ice)[0], np.array([temperature, emissivity, beta]), (0.02, 1e-4, 1e-4)
    # The profile bends at each level, and there the derivative is one-sided.
    colder, warmer = (cloud_level(here, temperature + change) for change in (-0.03, 0.03))
    assume(int(colder) == int(warmer) and (colder == here.top) == (warmer == here.top))
    assume((colder == here.bottom) == (warmer == here.bottom))
    differences = [
        (np.array(modelled_at(here, state + step)[0]) - modelled_at(here, state - step)[0]) / (2 * step.sum())
        for step in np.diag(steps)
    ]
    np.testing.assert_allclose(modelled_at(here, state)[1], np.transpose(differences), rtol=2e-3, atol=2e-4)


def test_no_cloud_gives_the_clear_sky():
    here, clear = environment()
    window, split, third = (clear.temperature[0, band, 0] for band in (T11, T12, T85))
    np.testing.assert_allclose(
        modelled_at(here, (230.0, 0.0, 1.1))[0], (window, window - split, window - third), atol=1e-3
    )


@given(st.floats(205, 250), st.floats(0.3, 0.95), st.floats(1.0, 1.2))
def test_the_estimate_is_the_least_cost_with_the_textbook_covariance(temperature, emissivity, beta):
    here = environment()[0]
    noise, background = matrices.diagonal((1.0, 0.1, 0.3)), height_priors.clear_sky_error(3, False)
    prior, deviation = (temperature + 6, 0.6, 1.1), (15.0, 0.4, 0.1)
    given = MeasurementAndPrior(
        modelled_at(here, (temperature, emissivity, beta))[0], noise, background, prior, deviation
    )
    found = estimate(here, given, cloud_level(here, prior[0]))
    modelled, jacobian = (np.array(part) for part in modelled_at(here, found.state))
    weight = np.linalg.inv(np.array(noise) + (1 - found.state[1]) ** 2 * np.array(background))
    precision = np.diag(np.array(deviation) ** -2) + jacobian.T @ weight @ jacobian
    gradient = jacobian.T @ weight @ (given.measured - modelled) + (np.array(prior) - found.state) / np.square(
        deviation
    )
    assert found.converged
    assert gradient @ np.linalg.solve(precision, gradient) < 0.3
    np.testing.assert_allclose(
        np.sqrt(np.diag(found.covariance)), np.sqrt(np.diag(np.linalg.inv(precision))), rtol=0.35
    )


@given(st.integers(0, 999))
def test_the_small_matrix_algebra_matches_numpy(seed):
    a, b = np.random.default_rng(seed).normal(size=(2, 3, 3))
    square = a @ a.T + 0.1 * np.eye(3)
    np.testing.assert_allclose(matrices.symmetric_inverse(tuple(map(tuple, square))), np.linalg.inv(square))
    np.testing.assert_allclose(matrices.product(tuple(map(tuple, a)), tuple(map(tuple, b))), a @ b)


def test_every_error_covariance_is_positive_definite():
    errors = [height_priors.clear_sky_error(kind, False) for kind in range(1, 8)] + [
        height_priors.lower_cloud_error(6.0)
    ]
    assert (np.linalg.eigvalsh(errors) > 0).all()


@pytest.mark.parametrize(
    ("clouds", "truth", "within"),
    [
        ({"low": 20, "low_height": 1200}, 1200, 300),
        ({"low": 20, "low_height": 4000}, 4000, 200),
        ({"high": 30, "high_height": 8000}, 8000, 200),
        ({"high": 1.5, "high_height": 10500}, 10500, 1200),
        ({"high": 0.7, "high_height": 10500, "low": 25, "low_height": 3500}, 10500, 1500),
    ],
)
def test_our_own_simulated_clouds_come_back_at_their_height(clouds, truth, within):
    """These clouds are flat, so it is the level that radiates which must come back."""
    pixel = nephostream.process(scene(geolocation((3, 3)), **clouds))[0].isel(Rows=1, Columns=1)
    assert pixel.CldEffHght == pytest.approx(truth, abs=within)
    assert pixel.CldTopPres == pytest.approx(1015 * np.exp(-float(pixel.CldTopHght) / 7900), rel=0.12)
    assert pixel.CloudHgtQF <= 1
    assert abs(pixel.CldTopHght - truth) < 2 * pixel.ZcError


def test_a_thin_edge_takes_its_height_from_the_thick_centre():
    depth = np.array([0.8, 1.2, 2, 4, 12, 12, 12]) * np.ones((3, 1))
    joined, alone = (
        nephostream.process(scene(geolocation(high.shape), high=high, high_height=12000))[0].isel(Rows=1, Columns=0)
        for high in (depth, depth[:, :1] * np.ones(3))
    )
    assert abs(joined.CldEffHght - 12000) < abs(alone.CldEffHght - 12000)
    assert (joined.CldTopHght - alone.CldTopHght) * (joined.CldEffHght - alone.CldEffHght) > 0


def test_water_cloud_nearby_is_the_lower_layer_under_cirrus():
    def emissivity(bare_columns):
        high = np.where(np.arange(30) < bare_columns, 0, 0.7) * np.ones((3, 1))
        (made,) = nephostream.process(scene(geolocation((3, 30)), high=high, low=25, low_height=4500))
        assert made.CloudType[1, 25] == 7
        return float(made.CldTopEmss[1, 25])

    over_nothing = nephostream.process(scene(geolocation((3, 3)), high=0.7))[0].CldTopEmss[1, 1]
    assert abs(emissivity(10) - over_nothing) < 0.5 * abs(emissivity(0) - over_nothing)


@given(st.integers(0, 999))
def test_the_box_mean_matches_a_slow_twin(seed):
    rng = np.random.default_rng(seed)
    levels = np.where(rng.random((12, 9)) < 0.1, rng.uniform(10, 27, (12, 9)), np.nan).astype("f4")
    for (y, x), mean in np.ndenumerate(box_mean(levels, 3, 2)):
        box = levels[y : y + 7, max(x - 2, 0) : x + 3]
        np.testing.assert_allclose(mean, np.nanmean(box) if np.isfinite(box).any() else np.nan, atol=1 / 256)


def test_a_water_cloud_under_an_inversion_takes_the_lowest_height():
    here = environment(ice=False, latitude=-30.0)[0]
    profile, heights, foot = here.column.nodes[0, atmosphere.TEMPERATURE], here.column.nodes[0, atmosphere.HEIGHT], 20
    profile[foot - 3 : foot] = profile[foot] + [-1, 3, 6]
    sea = float(profile[24]) + 1

    def top(change, sea=sea):
        return placed(here, float(profile[foot]) + change, sea)

    assert heights[foot + 2] < top(+1).height < heights[foot]
    assert top(-2, np.nan).height > heights[foot - 3]
    assert heights[foot] <= top(-2).height < heights[foot - 1]
    assert [top(change).under_inversion for change in (1, -2, -15)] == [True, True, False]
    assert not top(-2, np.nan).under_inversion


def test_a_top_colder_than_the_tropopause_overshoots_it():
    here = environment()[0]
    coldest = np.interp(here.top, range(28), here.column.nodes[0, atmosphere.TEMPERATURE, :28])
    level, above = (placed(here, coldest - change, np.nan) for change in (0.001, 6.5))
    assert above.height - level.height == pytest.approx(1000, abs=1)
    assert above.overshoots


def test_the_top_of_ice_lies_above_the_level_that_radiates_and_that_above_the_base(data):
    (made,) = nephostream.process(data / "abi" / "night", products="phase,height,base")
    cloudy, ice = made.CldTopHght.notnull().values, made.CloudPhase.values == 4
    assert ((made.CldBaseHght <= made.CldEffHght) & (made.CldEffHght <= made.CldTopHght)).values[cloudy].all()
    assert 500 < np.median((made.CldTopHght - made.CldEffHght).values[ice]) < 2000


def test_stratocumulus_is_low_though_the_profile_lacks_its_inversion():
    """The top is 7 K colder than the sea, which the climatology's air is only far higher up."""
    place = geolocation((3, 3), 32, -121)
    source, sea = scene(place, low=15, low_height=800), world(place).surface.skin_temperature
    colder = source.M15.values - (sea - 7)
    (made,) = nephostream.process(source.assign({band: source[band] - colder for band in THERMAL}))
    assert ((made.CldTopHght > 600) & (made.CldTopHght < 1400)).all()
