import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import make_first_level_design_matrix

from bids_conn.errors import DataError
from bids_conn.signals import evoked
from bids_conn.signals.blocks import Timing

ONSETS = 10 + 36 * np.arange(8)


def timing(onsets=ONSETS, durations=16.0, types="ab" * 4, n_volumes=160, start=0.0):
    events = pd.DataFrame({"onset": np.array(onsets, float), "duration": durations, "trial_type": list(types)})
    return Timing("sub-01", events, n_volumes, 2.0, start)


def test_residuals_are_orthogonal_to_nilearn_s_finite_impulse_response(rng):
    series = rng.standard_normal((160, 3))
    series[[20, 57]] = np.nan
    (left,) = evoked.without_evoked([series], [timing()], ["A", "b"])
    impulses = timing(durations=2.0).events
    model = make_first_level_design_matrix(2.0 * np.arange(160), impulses, "fir", None, fir_delays=range(14))
    kept = ~np.isnan(series[:, 0])
    np.testing.assert_array_equal(np.isnan(left), np.isnan(series))
    np.testing.assert_allclose(model.to_numpy()[kept].round().T @ left[kept], 0, atol=1e-8)
    assert (left[kept].var(axis=0) > 0.6).all()


@pytest.mark.parametrize("durations", [[16] * 8, [12, 16, 16, 12, 12, 16, 16, 12], [1] * 8])
def test_a_response_of_any_shape_is_removed_whatever_the_durations(rng, durations):
    during, after, response = rng.standard_normal(8), rng.standard_normal(6), np.zeros(160)
    for onset, duration in zip(ONSETS[::2], durations[::2], strict=True):
        shape = np.concatenate([during[: duration // 2], after])
        response[onset // 2 : onset // 2 + len(shape)] += shape
    noise, own = rng.standard_normal(160), [timing(durations=durations)]
    (left,) = evoked.without_evoked([np.column_stack([noise, noise + 9 * response])], own, "ab")
    assert np.corrcoef(left.T)[0, 1] == pytest.approx(1)


def test_other_trial_types_are_removed_even_when_late(rng):
    types, noise = "abcc" * 2, rng.standard_normal(160)
    response = timing(types=types, start=-1.5).regressors("c")["c"]
    (left,) = evoked.without_evoked([np.column_stack([noise, noise + 4 * response])], [timing(types=types)], "ab")
    assert np.corrcoef(left.T)[0, 1] > 0.995


def test_blocks_that_occur_once_keep_their_signal_and_share_a_response_across_runs(rng):
    once, series = timing([10, 60], types="ab", n_volumes=60), rng.standard_normal((2, 60, 40))
    (alone,) = evoked.without_evoked(series[:1], [once], "ab")
    assert alone[5:13].var() > 0.5
    series[1, :, 0], series[1, :, 1] = np.nan, 7
    first, second = evoked.without_evoked(series, [once, once], "ab")
    np.testing.assert_allclose(first[5:19, 2:], -second[5:19, 2:], atol=1e-8)
    np.testing.assert_array_equal(second[:, :2], series[1, :, :2])
    np.testing.assert_allclose(first[:, :2], alone[:, :2])


def test_a_run_too_short_for_the_model_is_refused(rng):
    with pytest.raises(DataError, match="sub-01 keeps 9 volumes"):
        evoked.without_evoked([rng.standard_normal((9, 2))], [timing([0, 6], 6.0, "ab", 9)], "ab")


def test_the_mean_time_course_is_removed_only_where_enough_people_share_a_schedule(rng):
    timings = [timing(ONSETS + rng.uniform(0, 0.2, 8)) for _ in range(20)] + [timing(types="ba" * 4)] * 19
    before = rng.standard_normal((39, 160, 2))
    before[0, 3], before[1, :, 1] = np.nan, np.nan
    series = before.copy()
    evoked.remove_shared(series, evoked.schedules(timings), range(39))
    np.testing.assert_allclose(series[:20], before[:20] - np.nanmean(before[:20], axis=0))
    np.testing.assert_array_equal(series[20:], before[20:])


def test_a_lone_block_loses_a_cubic_and_a_censored_volume_costs_no_other(rng):
    blocks, lags = rng.standard_normal((2, 16, 1)), np.arange(16)
    cubic = np.polyval(np.polyfit(lags, blocks[0, :, 0], 3), lags)
    np.testing.assert_allclose(evoked.without_mean_block(blocks[:1]).ravel(), blocks[0, :, 0] - cubic)
    blocks[0, 4] = np.nan
    left = evoked.without_mean_block(blocks)
    assert np.isnan(left).sum() == 1
    assert left[1, 4] == pytest.approx(blocks[1, 4] - blocks[1].mean())
