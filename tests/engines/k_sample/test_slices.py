"""The slices' bounds against exact counts, and each of their inequalities on its own."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import exactperm as ep
from exactperm.engines.k_sample import slices
from exactperm.engines.k_sample.sectors.disc import Disc
from exactperm.engines.k_sample.sectors.envelope import Envelope
from exactperm.engines.k_sample.slices.fans import fans_of
from exactperm.engines.k_sample.slices.profile import Profiles
from exactperm.engines.k_sample.slices.recursion import Recursion
from exactperm.engines.k_sample.slices.series import FanSeries
from exactperm.engines.k_sample.slices.values import ByAngles, ByCounts
from exactperm.engines.planner import Request
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner
from tests.engines.k_sample import twins
from tests.engines.k_sample.test_fourier import assert_holds, problem_of, shifted


def disc_of(groups, name):
    return Disc(problem_of(groups, name).measure.question(None))


def likeliest_series(disc, allowed=1e-3):
    fan = max(fans_of(disc, 1)[0], key=lambda fan: fan.log_guess)
    return FanSeries(fan, Profiles.of(disc, 0.1, fan.rate), fan.log_guess, allowed)


@pytest.mark.parametrize(
    ("groups", "name"),
    [
        (shifted((6, 6, 6), 1, 9), "savage"),
        (shifted((3, 7, 7), 0.2, 1), "klotz"),
        (shifted((12, 12, 12), 2, 9), "wilcoxon"),
        ([[0] * 40 + [1, 3], [0] * 50 + [2, 4, 6], [0] * 30 + [5, 7, 8, 9, 11]], "savage"),
        ([np.clip(group, -1, 2) for group in shifted((20, 24, 30), 0.8, 0)], "savage"),
    ],
)
def test_against_the_exact_engines(groups, name):
    found = slices.Slices.of(disc_of(groups, name), 4, Runner()).bounds(0.1, Runner())
    assert_holds(found, problem_of(groups, name).shortcut(Request("exact"), Runner()), 0.12)


def test_auto_gives_bounds_that_a_sample_agrees_with():
    groups = shifted((10, 10, 10), 1.2, 9)
    result = ep.k_sample(groups, "savage", rtol=0.09)
    sample = ep.k_sample(groups, "savage", method="adaptive", rng=1)
    assert (result.engine, result.guarantee) == (slices.ENGINE, "bounded")
    assert max(sample.bounds[0], result.bounds[0]) < min(sample.bounds[1], result.bounds[1])


def test_groups_that_are_copies_of_one_another():
    result = ep.k_sample([np.arange(22).repeat(times) for times in (4, 2, 2)], "van-der-waerden")
    assert result.guarantee != "sampled"
    assert 0.999 < result.bounds[0] <= result.bounds[1] == 1


def test_too_little_time_is_declined():
    plan = slices.Slices.of(disc_of(shifted((17, 22, 25), 0.4, 9), "savage"), 4, Runner())
    with pytest.raises(TooLargeError):
        replace(plan, seconds=0.01).bounds(1e-3, Runner())


@pytest.mark.parametrize(("blur", "steepness"), [(0.1, 1), (0.1, 8), (0.03, 20)])
def test_the_profiles_add_up_to_either_side_of_the_tail(blur, steepness):
    disc = disc_of(shifted((5, 6, 7), 1, 9), "savage")
    radius = disc.radii[0]
    profiles, rate, period, points = (
        Profiles.of(disc, blur, steepness / radius),
        3 / radius,
        8,
        2**19,
    )
    frequencies = np.arange(points // 2 + 1) * math.tau / period / radius
    deviation, places = (
        profiles.noise.deviation,
        (np.arange(points) / points - 0.25) * period * radius,
    )
    spectra = profiles.transforms(rate + 1j * frequencies[frequencies < 9 / deviation])[0]
    tilted = np.roll(np.fft.irfft(spectra, points), points // 4, axis=1) * points / period / radius
    assert np.abs(tilted).max() <= math.exp(profiles.log_peak(rate)) <= 3 * np.abs(tilted).max()
    rng, angles = np.random.default_rng(0), (np.arange(profiles.count) + 0.5) * profiles.spacing
    depths = np.concatenate(
        [[0] * 20, np.linspace(-9, 9, 80), np.geomspace(9, radius / deviation, 200)]
    )
    offsets = np.outer(radius + depths * deviation, np.ones(len(angles)))
    offsets = offsets * np.cos(angles - rng.uniform(0, 1, (len(depths), 1))) - radius
    upper, lower = (
        np.interp(offsets, places, row * np.exp(rate * places)).sum(axis=1) for row in tilted
    )
    assert (upper >= (depths >= 0) - 1e-4).all()
    assert (lower <= (depths > 0) + 1e-4).all()
    assert (upper - lower)[(depths > 6) & (depths < 100)].max() < blur


@pytest.mark.parametrize("scores", [[0, 1, 1, 3, 4, 4, 4, 9, 11], [5, 2, 7, 0, 13, 8, 3, 21, 1]])
def test_the_recursion_and_the_envelope_against_every_arrangement(scores):
    disc = disc_of(twins.split(scores, (2, 3, 4)), "mean")
    series, levels = likeliest_series(disc), disc.squares.scores.tolist()
    numbers, length = series.numbers[::9], 60
    steps, logs, scales = series._tilts(numbers)
    totals = np.array([[sum(g) for g in gs[:2]] for gs in twins.assignments(levels, disc.sizes)])
    phases = steps @ (totals - disc.centre[:2]).T
    exponents = series.fan.rate * (phases / series._step - disc.radii[0]) - series.log_unit
    waves = np.exp(exponents[:, None] + 1j * phases[:, None] * np.arange(length)[:, None])
    truth = waves.mean(axis=2) / scales[:, None]
    tilts, multiples = np.array(list(product(range(len(numbers)), range(length)))).T
    found = Recursion.sure(disc, logs, 1e-30).values(tilts, steps[tilts] * multiples[:, None])
    assert found == pytest.approx(truth.ravel(), abs=1e-10)
    for kind in (ByCounts, ByAngles):
        method = kind(disc, series.fan.middle, logs, 1e-2)
        found, doubts = method.values(tilts, steps[tilts] * multiples[:, None], 1e-12)
        assert (np.abs(found - truth.ravel()) <= doubts).all()
        assert doubts.max() < np.abs(truth).max() / 2
    envelope = Envelope.of(series.fan.middle, np.exp(logs).transpose(2, 0, 1))
    assert (np.abs(truth) <= envelope.along(steps, length)).all()


@pytest.mark.parametrize("chance", [1e-2, 1e-6])
def test_windows_leave_out_no_more_than_they_say(chance):
    disc = disc_of(shifted((20, 30, 40), 2, 1), "savage")
    series = likeliest_series(disc)
    steps, logs, _ = series._tilts(series.numbers)
    narrow, whole = (Recursion.sure(disc, logs, one) for one in (chance, 1e-200))
    held, truth = (one.values(np.arange(len(steps)), 0 * steps).real for one in (narrow, whole))
    assert narrow.seconds < whole.seconds
    assert (truth - chance <= held).all()
    assert (held <= truth * (1 + 1e-12)).all()


def test_a_coarse_series_is_within_its_error_of_a_fine_one():
    disc, found = disc_of(shifted((14, 14, 14), 1, 9), "van-der-waerden"), []
    for allowed in (0.03, 1e-6):
        series = likeliest_series(disc, allowed)
        sums, error = series.listed(series.numbers[:8]).add_up()
        found.append((sums, error))
    (coarse, error), (fine, least) = found
    assert least < error / 100
    assert least < np.abs(coarse - fine).max() <= error + least
