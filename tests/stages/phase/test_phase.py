import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.helpers import DAY, NIGHT
from support.pixels import centre_pixel, fields, neighbourhood

from nephostream.stages.compute.kernel import MISSING
from nephostream.stages.compute.stage import Window
from nephostream.stages.phase.cloud_types import CloudPhase, CloudType
from nephostream.stages.phase.median_filter import filter_type
from nephostream.stages.phase.radiative_centre import REACH, THICK_EMISSIVITY, GradientFields, find_centres
from nephostream.stages.phase.type_tree import UnfilteredType


@pytest.mark.parametrize(
    ("clouds", "kind", "phase"),
    [
        ({"low": 15}, CloudType.LIQUID_WATER, CloudPhase.LIQUID_WATER),
        ({"low": 15, "low_height": 5000}, CloudType.SUPERCOOLED_WATER, CloudPhase.SUPERCOOLED_WATER),
        (
            {"low": 20, "low_height": 6500, "high": 0.25, "high_height": 6600},
            CloudType.MIXED_PHASE,
            CloudPhase.MIXED_PHASE,
        ),
        ({"high": 1}, CloudType.THIN_ICE, CloudPhase.ICE),
        ({"high": 20}, CloudType.THICK_ICE, CloudPhase.ICE),
        ({"high": 0.7, "low": 25, "low_height": 3500}, CloudType.MULTILAYER_ICE, CloudPhase.ICE),
    ],
)
@pytest.mark.parametrize("sun", [DAY, NIGHT])
def test_each_type_is_found(clouds, kind, phase, sun):
    pixel = centre_pixel(sun=sun, **clouds)
    assert (pixel.CloudType, pixel.CloudPhase) == (kind, phase)


@pytest.mark.parametrize("band", ["M14", "M16"])
def test_two_windows_still_tell_ice_from_water_and_say_so(band):
    water, ice = (
        centre_pixel(without=(band, "M12"), **clouds) for clouds in ({"low": 15, "low_height": 2500}, {"high": 1.5})
    )
    assert (water.CloudPhase, ice.CloudPhase) == (CloudPhase.LIQUID_WATER, CloudPhase.ICE)
    assert ice.CloudPhaseFlag == 3
    assert ice.CldEffHght == pytest.approx(10000, abs=2500)


def verdicts_of(emissivity):
    return np.nan_to_num(np.floor(7 * emissivity), nan=MISSING).astype(np.int8)


def centres_of(emissivity):
    padded = np.pad(np.float32(emissivity), ((REACH, REACH), (0, 0)), constant_values=np.nan)
    return find_centres.run(Window(GradientFields(padded, verdicts_of(padded)), REACH))


@given(fields(st.one_of(st.floats(0, 1, width=32), st.just(np.nan)), np.float32))
def test_the_radiative_centre_matches_a_slow_twin(emissivity):
    centre = centres_of(emissivity)
    for start in zip(*np.nonzero(np.isfinite(emissivity)), strict=True):
        y, x = start
        while (
            emissivity[y, x] < THICK_EMISSIVITY
            and np.nanmax(around := neighbourhood(emissivity, y, x)) > emissivity[y, x]
        ):
            line, column = np.unravel_index(np.nanargmax(around), around.shape)
            y, x = max(y - 1, 0) + line, max(x - 1, 0) + column
        assert (centre.lines_away[start], centre.columns_away[start]) == (y - start[0], x - start[1])
        assert centre.verdicts[start] == verdicts_of(emissivity)[y, x]
    assert (centre.lines_away[np.isnan(emissivity)] == MISSING).all()


def test_a_centre_is_found_a_hundred_lines_away_on_either_side():
    ridge = 0.6 - np.abs(np.arange(-100, 101))[:, None] / 200
    assert centres_of(ridge).lines_away[:, 0].tolist() == list(range(100, -101, -1))


@given(fields(st.sampled_from([MISSING, 0, 2, 3, 4, 5, 6, 7, 8]), np.int8), st.booleans())
def test_the_median_filter_matches_a_slow_twin(types, frozen):
    whole = UnfilteredType(types, 0 * types, np.int8(frozen * (types >= 5)))
    filtered = filter_type.run(Window(whole, 1), UnfilteredType(*(field[1:-1] for field in whole))).type
    for y, x in np.ndindex(filtered.shape):
        own, around = types[y + 1, x], sorted(t for t in neighbourhood(types, y + 1, x).ravel() if 2 <= t <= 7)
        median = np.median([own, around[(len(around) - 1) // 2], around[len(around) // 2]]) if 2 <= own <= 7 else own
        assert filtered[y, x] == (own if frozen and own >= 5 and median < 5 else median)
