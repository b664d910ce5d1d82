"""The tests of compare, on plain arrays."""

import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from tests.truth import assert_close, red_noise
from xspectralnn.spectral.inference import comparison
from xspectralnn.spectral.inference.band_operators import Anomalies, Pair, _inner_products
from xspectralnn.spectral.inference.segments import Coverage, Lengths, Segments, with_shared_gaps

SIZES = np.arange(1, 9) ** -0.7


def pair_of(first, second, seasons=1):
    records = []
    for values in (first, second):
        labels, values = np.arange(len(values)) % seasons, values.astype(np.float32)
        for label in range(seasons):
            values[labels == label] -= np.nanmean(values[labels == label], 0)
        records.append(Anomalies(values[None], labels))
    return Pair(records, np.ones(first.shape[1]))


@functools.cache
def lengths_of(*steps):
    return Lengths.of([np.ones((1, count), bool) for count in steps], [12])


def compared(first, second, bands=None, seasons=1):
    """Each band's difference, as columns, and which bands differ."""
    pair = pair_of(first, second, seasons)
    lengths = lengths_of(len(first), len(second))
    plans = [comparison.resolved(band, lengths) for band in bands or comparison.octaves(lengths)]
    rows = [comparison.difference(pair, plan, lengths, 0.95) for plan in plans]
    found = comparison.Difference(*np.transpose(rows))
    return found, comparison.differing(found.p_power, found.p_pattern, found.p_period, 0.95)


def red(steps, seed):
    return red_noise((steps, len(SIZES)), 0.9, seed) * SIZES


def gappy(steps, seed):
    values = red(steps, seed)
    if seed % 2:  # only one of the two records
        values[np.random.default_rng(seed).random(values.shape) < 0.25] = np.nan
    return values


def seasonal(steps, seed):
    return red(steps, seed) * (1 + 0.8 * np.cos((np.arange(steps) + seed) * np.pi / 6))[:, None]


def rough(steps, seed):
    """With so many patterns, the error of a short record's climatology would show."""
    return np.random.default_rng(seed).standard_normal((steps // 3, 150))


def oscillating(steps, seed, amplitude=1, turn=0):
    shocks = np.random.default_rng([seed, 1]).standard_normal(steps + 200)
    series = signal.lfilter([0.2 * amplitude], [1, -1.94 * np.cos(np.pi / 6), 0.97**2], shocks)
    values = red_noise((steps, len(SIZES)), 0.8, seed) * SIZES
    values[:, 6:] += series[200:, None] * [np.cos(turn), np.sin(turn)]
    return values


@given(st.integers(2, 6), st.integers(1, 40), st.integers(1, 40))
def test_inner_products_are_those_of_the_dense_operators(count, bins, cells):
    z = np.random.default_rng(0).standard_normal((count, bins, cells, 2)) @ [1, 1j]
    dense = np.einsum("sbu,sbv->suv", z, z.conj()).reshape(count, -1)
    assert_close(_inner_products(z.astype(np.complex64)), (dense @ dense.conj().T).real, 1e-5)


def test_the_traces_of_all_frequencies_are_the_variance():
    first, second = (red_noise((2401, 3), 0.0, seed) for seed in (0, 1))
    traces = pair_of(first, 3 * second).coefficients((0, 0.5), 48).traces
    expected = [first.var(0).sum(), 9 * second.var(0).sum()]
    assert [own.mean() for own in traces] == pytest.approx(expected, rel=2e-3)


def test_a_steep_spectrum_gives_the_true_ratio_in_its_weak_bands():
    memories, theta = (0.99, 0.5), np.linspace(np.pi / 2, np.pi)
    found, _ = compared(
        *(red_noise((960, 30), a, n) for n, a in enumerate(memories)), [(0.25, 0.5)]
    )
    truth = np.divide(*((abs(1 - a * np.exp(1j * theta)) ** -2).mean() for a in memories))
    assert found.lower < truth < found.upper < 1.12 * found.lower


@pytest.mark.parametrize(
    ("make", "seasons"), [(red, 1), (gappy, 1), (seasonal, 12), (rough, 12), (oscillating, 1)]
)
def test_one_process_seldom_differs(make, seasons):
    bands = [(1 / 16, 1 / 8), (1 / 4, 1 / 2)]
    draws = [compared(make(360, 2 * n), make(720, 2 * n + 1), bands, seasons) for n in range(50)]
    assert sum(differs.any() for _, differs in draws) <= 5
    assert np.mean([(found.lower < 1) & (found.upper > 1) for found, _ in draws]) >= 0.88
    assert np.mean([found.p_period < 0.05 for found, _ in draws]) <= 0.1
    assert np.mean([found.similarity for found, _ in draws]) > 0.9


@pytest.mark.parametrize("change", [{"amplitude": 2}, {"turn": np.pi / 4}])
def test_a_changed_oscillation_is_found_in_its_band(change):
    draws = [compared(oscillating(480, n, **change), oscillating(1200, 50 + n)) for n in range(10)]
    counts = np.sum([differs for _, differs in draws], 0)
    assert counts[2] >= 9 and counts[0] + counts[4] <= 1


@given(st.floats(9, 15))
def test_two_cycles_have_the_ratio_of_their_periods(period):
    def cycle(steps, period):
        return np.cos(2 * np.pi * np.arange(steps)[:, None] / period) + 0.1 * red(steps, steps)

    found, differs = compared(cycle(480, period), cycle(720, 12), [(1 / 20, 1 / 7)])
    assert found.period_ratio == pytest.approx(period / 12, rel=0.01)
    assert differs.all() or abs(period - 12) < 1


def test_a_strong_wave_that_turns_round_differs_only_in_its_own_band():
    def wave(steps, sign):
        angles = 0.61 * np.arange(steps)[:, None] + [0, sign * np.pi / 2]
        return np.hstack([8 * np.cos(angles), red_noise((steps, 50), 0, 1 + sign)])

    found, differs = compared(wave(480, 1), wave(1200, -1))
    assert differs.tolist() == [False, False, True, False, False]
    assert abs(found.similarity[2]) < 0.1 and found.p_pattern[2] < 1e-3 < 0.05 < found.p_power[2]


@given(st.floats(0.5, 2))
def test_the_interval_excludes_one_just_where_the_p_value_says_so(factor):
    pair = pair_of(factor * red(240, 0), red(480, 1))
    found = comparison.difference(pair, ((1 / 16, 1 / 8), 48), lengths_of(240, 480), 0.9)
    assert (found.p_power < 0.1) == (not found.lower <= 1 <= found.upper)


def test_independent_p_values_give_few_false_alarms_and_a_lone_one_follows_holm():
    draws = np.random.default_rng(0).random((2000, 3, 6))
    alarms = sum(comparison.differing(*p, 0.95).any() for p in draws)
    assert alarms < stats.binom.ppf(0.5, 2000, 0.05)
    alone = comparison.differing(
        np.array([0.03, 0.012, 0.9, 0.016]), *np.full((2, 4), np.nan), 0.95
    )
    assert alone.tolist() == [False, True, False, True]


def test_no_segment_spans_two_members_or_a_long_gap():
    present = np.ones((2, 200), bool)
    present[0, 90:130] = present[1, 50:53] = False
    cut = Segments.of(Coverage(present), 24)
    assert (~cut.take(present, False)).sum(1).max() == 3
    assert np.bincount(cut.members).tolist() == [3 + 2, 8]


def test_winters_and_summers_are_cut_so_that_their_gaps_coincide():
    winter, summer = (np.isin(np.arange(240) % 12, m)[None] for m in ([11, 0, 1], [5, 6, 7]))
    masks = [
        Segments.of(Coverage(present), 36).take(present, False) for present in (winter, summer)
    ]
    assert (np.concatenate(masks)[:, :36] == (np.arange(36) % 12 < 3)).all()


def test_gaps_are_shared_and_filled_with_their_conditional_mean():
    first, second = red_noise((2, 1, 9, 1))
    first[0, [0, 3, 4, 8]], seen = np.nan, [1, 2, 5, 6, 7]
    covariance = 0.7 ** abs(np.arange(9)[:, None] - np.arange(9))
    predictor = covariance[:, seen] @ np.linalg.inv(covariance[np.ix_(seen, seen)])
    for values, filled in zip((first, second), with_shared_gaps([first, second], 0.7), strict=True):
        assert_close(filled[0], predictor @ values[0, seen])
