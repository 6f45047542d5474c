"""The mask's tests, laid out for training its curves."""

from typing import NamedTuple

import numpy as np

from .channels import T11, Channels
from .clear_sky import ClearDaylight, ClearSky
from .kernel import Floats, kernel, lane_scratch, unset_floats
from .lanes import each_run, every_lane
from .mask import regime_shares
from .mask_tests import TESTS, Evidence, axis_position, run_tests
from .screening import Observations
from .stage import stage
from .surface import Surface
from .texture import Texture


class TestResults(NamedTuple):
    """By line and column, and then as noted."""

    on_climatology: np.ndarray
    region: np.ndarray  # SurfaceClass; 0 where there is no mask
    regime: Floats  # the three shares
    position: Floats  # test: from 0 to 1 along its curve
    strength: Floats  # test


@stage()
def record_tests(
    observed: Observations,
    surface: Surface,
    clear: ClearSky,
    daylight: ClearDaylight,
    texture: Texture,
    channels: Channels,
) -> TestResults:
    region = np.where(np.isnan(observed.temperature[:, T11]), 0, surface.kind)
    results = TestResults(
        surface.on_climatology, region, *(unset_floats(*region.shape, count) for count in (3, TESTS, TESTS))
    )
    _record(
        Evidence(observed, surface, clear, daylight, texture, channels),
        lane_scratch(TESTS),
        lane_scratch(TESTS),
        results,
    )
    return results


@kernel
def _record(evidence: Evidence, values: Floats, strengths: Floats, out: TestResults) -> None:
    for y, x in each_run(out.region.shape):
        run_tests(evidence, y, x, values, strengths)
        out.regime[y, x, 0], out.regime[y, x, 1], out.regime[y, x, 2] = regime_shares(
            evidence.observed, strengths, y, x
        )
        for test in range(TESTS):
            out.position[y, x, test] = axis_position(test, values[test, every_lane()])
            out.strength[y, x, test] = strengths[test, every_lane()]
