import pytest

from nephostream.stages.compute.gauss_newton import calmed


def search(step_at, state=1.0):
    """The state after four calmed steps in one dimension."""
    share, last = 1.0, 0.0
    for _ in range(4):
        whole = step_at(state)
        share, last = calmed(share, last * whole, last * last), whole
        state += share * whole
    return state


def test_a_search_that_would_swing_across_a_bend_for_ever_closes_in_on_it():
    assert abs(search(lambda state: -state - 1.0 if state > 0 else -state + 1.0)) <= 0.25


@pytest.mark.parametrize("overshoot", [0.5, 1.0, 1.4])
def test_a_search_that_settles_by_itself_takes_whole_steps(overshoot):
    assert search(lambda state: -overshoot * state) == pytest.approx((1 - overshoot) ** 4)
