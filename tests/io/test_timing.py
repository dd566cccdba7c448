import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emore import InputError
from emore.io.raw.timing import readout_times

TICK, DAY = 2.5e-3, 34_560_000


def recovered(times, start=1000.0, stated_tr=0.0, tick=TICK, period=DAY, usable=None):
    ticks = np.floor((start + times) / tick).astype(np.int64) % period
    usable = np.ones(len(times), bool) if usable is None else usable
    return readout_times(ticks, usable, stated_tr)[0]


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    tr=st.floats(1.2e-3, 9e-3),
    start=st.sampled_from([0.0, 43_200.001, 86_399.0, 86_398.123]),
    pauses=st.dictionaries(st.integers(1, 2999), st.floats(0.02, 90), max_size=3),
)
def test_times_are_right_to_a_tick_through_midnight_and_pauses(tr, start, pauses):
    steps = np.full(3000, tr)
    steps[0] = 0
    steps[list(pauses)] += list(pauses.values())
    times = np.cumsum(steps)
    found = recovered(times, start)
    assert np.abs(found - times).max() < TICK
    assert np.median(np.diff(found)) == pytest.approx(tr, rel=1e-3)
    assert (np.diff(found) > 0).all()


def test_a_five_minute_scan_late_in_the_day_keeps_microseconds():
    times = np.arange(75_000) * 3.987e-3
    np.testing.assert_allclose(recovered(times, 86_300.0), times, atol=5e-6)


def test_the_counter_may_overflow_instead():
    times = np.arange(2000) * 3.3e-3
    np.testing.assert_allclose(recovered(times, 2**32 * TICK - 2, period=2**32), times, atol=1e-4)


def test_a_header_tr_that_spans_a_segment_is_ignored():
    times = np.arange(2000) * 3.3e-3
    np.testing.assert_allclose(recovered(times, stated_tr=33e-3), times, atol=1e-4)


def test_millisecond_ticks_are_recognised_from_the_header_tr():
    times = np.arange(2000) * 3.3e-3
    found = recovered(times, stated_tr=3.3e-3, tick=1e-3, period=86_400_000)
    np.testing.assert_allclose(found, times, atol=1e-9)


@pytest.mark.parametrize("gap", [0.002, 0.03])
def test_gaps_after_every_segment_do_not_add_up(gap):
    times = np.arange(4000) * 3.1e-3 + np.arange(4000) // 200 * gap
    assert np.abs(recovered(times) - times).max() < TICK


def test_navigators_squeezed_between_readouts_do_not_disturb_them():
    usable = np.arange(3000) % 7 != 3
    times = (np.cumsum(usable) - 1) * 3.3e-3
    found = recovered(times, usable=usable)
    np.testing.assert_allclose(found[usable], times[usable], atol=1e-4)
    assert (np.diff(found) > 0).all()


def test_time_starts_at_a_calibration_scan_before_a_pause():
    times = np.arange(500) * 4e-3 + (np.arange(500) >= 20) * 3.0
    found = recovered(times, usable=np.arange(500) >= 20)
    np.testing.assert_allclose(found[20:], times[20:], atol=TICK)


def test_without_stamps_the_header_tr_is_used_with_a_warning():
    ticks, usable = np.zeros(5, np.int64), np.ones(5, bool)
    times, warnings = readout_times(ticks, usable, 4e-3)
    np.testing.assert_allclose(times, [0, 0.004, 0.008, 0.012, 0.016])
    assert "no time stamps" in warnings[0]
    with pytest.raises(InputError, match="neither time stamps nor a TR"):
        readout_times(ticks, usable, 0)


@pytest.mark.parametrize(("stated_tr", "doubted"), [(4e-3, True), (2.5e-3, False), (27e-3, False)])
def test_stamps_that_contradict_the_header_are_doubted(stated_tr, doubted):
    _, warnings = readout_times(np.arange(100), np.ones(100, bool), stated_tr)
    assert any("TR of 2.5 ms" in warning for warning in warnings) == doubted


@pytest.mark.parametrize(
    ("tick", "said"), [(2.5e-3, "2.5 ms is assumed"), (1e-3, "1 ms is assumed")]
)
def test_an_open_unit_is_chosen_to_give_a_usual_tr_and_named(tick, said):
    times = np.arange(2000) * 4e-3
    ticks = np.rint(times / tick).astype(np.int64)
    found, warnings = readout_times(ticks, np.ones(2000, bool), 0, siemens=False)
    np.testing.assert_allclose(found, times, atol=1e-4)
    assert said in warnings[0]


def test_stamps_of_the_conversion_give_way_to_a_plausible_header():
    found, warnings = readout_times(np.arange(5000) // 700, np.ones(5000, bool), 4e-3)
    np.testing.assert_allclose(found, np.arange(5000) * 4e-3)
    assert "implausible" in warnings[0]


def test_sorted_readouts_are_refused():
    with pytest.raises(InputError, match="order of acquisition"):
        recovered(np.random.default_rng(100).permutation(100) * 4e-3)
