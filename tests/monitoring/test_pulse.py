from types import SimpleNamespace

from nephostream.monitoring import pulse


def test_a_job_that_turns_to_another_is_timed_under_each_name_and_stalls_only_from_its_last_progress(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(pulse, "time", SimpleNamespace(monotonic=lambda: clock.now, thread_time=lambda: clock.now))
    watched = pulse.Pulse()
    with watched.working("first") as work:
        clock.now += 2
        work.turn_to("second")
        clock.now += 3
        assert (watched.seconds, watched.stalled_seconds, watched.is_idle) == ({"first": 2}, 3, False)
        pulse.note_progress()
        clock.now += 1
        assert watched.stalled_seconds == 1
    assert (watched.seconds, watched.stalled_seconds, watched.is_idle) == ({"first": 2, "second": 4}, 0, True)
