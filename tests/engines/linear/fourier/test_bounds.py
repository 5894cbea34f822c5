"""Each inequality in the proof, checked alone where it is large enough to be seen."""

import math
from fractions import Fraction

import numpy as np
import pytest

from exactperm.engines.linear import shift
from exactperm.engines.linear.fourier import mesh
from exactperm.engines.linear.fourier.costs import Budget
from exactperm.engines.linear.fourier.frequency_search import FrequencySearch
from exactperm.engines.linear.fourier.inversion import priced
from exactperm.engines.linear.fourier.mesh import Envelope, Mesh
from exactperm.engines.linear.fourier.plan import Aim, Step, plan_for
from exactperm.engines.linear.fourier.transform import RADIANS, Tilted, rotations
from exactperm.execution.runner import Runner
from exactperm.kernels.characteristic_function import chord
from exactperm.kernels.items import Items
from tests.engines.linear.fourier.shapes import (
    GRID_SCORES,
    ask,
    assert_hold,
    question_at,
    random_design,
    random_question,
    squares,
)
from tests.naive import picking, sum_counts


def tilt(null, z):
    plan = plan_for(question_at(null, z))
    return Tilted(plan.items, plan.saddle, plan.question.cuts[-1])


def mesh_of(tilted, period, highest, floor):
    envelope = Envelope.of(tilted.items, tilted.trials.weights, tilted.drifts, tilted.norms)
    return Mesh(envelope, period, highest, floor)


def survivors(tilted, mesh):
    return np.concatenate([[0], *FrequencySearch(tilted, mesh, Budget(100, Runner())).survivors()])


def test_chords_are_right_relative_to_their_length():
    rng = np.random.default_rng(0)
    for angle in rng.integers(-(2**63), 2**63, 2000) >> rng.integers(0, 60, 2000):
        half = float(angle) * RADIANS / 2
        truth = 2 * math.sin(half) * complex(-math.sin(half), math.cos(half))
        x, y, length = chord(angle.view(np.uint64))
        assert abs(complex(x, y) - truth) <= 12 * 2.0**-53 * length


@pytest.mark.parametrize("recursing", [True, False])
@pytest.mark.parametrize("seed", range(10))
def test_the_transform_is_within_its_error_of_the_counted_one(seed, recursing, monkeypatch):
    if not recursing:
        monkeypatch.setattr(Items, "small", property(lambda items: items.picks < 0))
    rng = np.random.default_rng(seed)
    null = random_design(rng, rng.integers(0, 12, 60))
    tilted = tilt(null, -rng.uniform(0, 4))
    ratio = 1 + Fraction(math.expm1(-tilted.rate))
    counts, unit = sum_counts(null), null.total * tilted.scale
    sums = np.array(list(counts)) - tilted.cut
    masses = np.array([float(n * ratio ** (s - tilted.cut) / unit) for s, n in counts.items()])
    frequencies = rng.integers(0, 2**64, 40, np.uint64) >> rng.integers(0, 12, 40, np.uint64)
    values, errors, turns = tilted.transform(frequencies, 1e-16)
    for frequency, value, error in zip(frequencies, values * rotations(turns), errors, strict=True):
        terms = masses * rotations(sums.view(np.uint64) * frequency)
        truth = complex(math.fsum(terms.real), math.fsum(terms.imag))
        assert abs(value - truth) <= error + tilted.scale_error * abs(truth) + 1e-15
        assert error < 1e-11


@pytest.mark.parametrize("kind", GRID_SCORES)
def test_the_search_dismisses_nothing_above_the_floor(kind):
    dismissed = 0
    for seed in range(6):
        rng = np.random.default_rng(seed)
        tilted = tilt(random_design(rng, GRID_SCORES[kind](rng, 170)), -rng.uniform(0, 3))
        mesh = mesh_of(tilted, 2**14, 2**13 if seed % 2 else 3000, 10.0 ** -rng.integers(1, 5))
        gone = np.setdiff1d(np.arange(mesh.highest + 1), survivors(tilted, mesh))
        dismissed += len(gone)
        if len(gone):
            assert np.abs(tilted.transform(mesh.angles(gone), 1e-9)[0]).max() <= mesh.floor
    assert dismissed > 3000


@pytest.mark.parametrize("odd", [0, 1])
def test_the_gaps_between_squares_hide_no_peak(odd, monkeypatch):
    # One odd score among even ones leaves a second peak, half a turn from the first.
    scores = 2 * (squares(3400) // 8)
    scores[5] += 1 if odd else 2
    tilted = tilt(picking(scores, 1700), -1)
    mesh = mesh_of(tilted, 2**28, 2**27, 1e-4)
    assert mesh.gaps is not None
    found = survivors(tilted, mesh)
    assert (found > 2**26).any() == odd
    monkeypatch.setattr(Mesh, "gaps", None)
    assert np.array_equal(found, survivors(tilted, mesh_of(tilted, 2**28, 2**27, 1e-4)))


@pytest.mark.parametrize("span", [(0, 300), (4001, 4400), (2**19 - 77, 2**19)])
@pytest.mark.parametrize("slack", [0.2, 1e-3])
def test_the_binned_sums_are_within_their_error(span, slack):
    rng = np.random.default_rng(0)
    scores, weights = np.append(rng.integers(-(2**40), 2**40, 3), 0), rng.random(4)
    sums, errors = mesh.sampled(scores, weights, 2**20, span, slack)
    steps = np.arange(span[0], span[1] + 1)
    truths = np.exp(2j * np.pi * (steps[:, None] * scores % 2**20) / 2**20) @ weights
    assert (np.abs(sums - truths) <= errors).all()
    assert errors.max() <= 1.01 * slack * weights.sum()


@pytest.mark.parametrize("rate", [1e-3, 0.05, 2.0])
@pytest.mark.parametrize("highest", [1, 7, 100, 255, 256])
def test_the_waves_enclose_the_step(rate, highest):
    step, frequencies, places = Step(rate, 512, highest), np.arange(highest + 1), -np.arange(512)
    centre, spread = step.coefficients(frequencies)
    waves = np.exp(2j * np.pi * places[:, None] * frequencies / 512)
    truths = np.exp(rate * places) / -math.expm1(-512 * rate)
    assert (np.abs((waves @ centre).real - truths) <= (waves @ spread).real + 1e-12).all()
    assert (np.abs(centre) + np.abs(spread))[1:].sum() <= step.weight


@pytest.mark.parametrize("kind", GRID_SCORES)
def test_bounds_hold_when_the_aliases_and_the_dismissed_terms_are_large(kind):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        null = random_design(rng, GRID_SCORES[kind](rng, 100))
        question = random_question(rng, null)
        answers = priced(question, Aim(width=2.0, omitted=0.05)).run(Runner())
        assert_hold(answers, ask(shift, question), Fraction(1, 10**12))


@pytest.mark.parametrize("count", [0, 1, 1_000_003])
def test_rotations_go_round_by_quarter_turns_however_many(count):
    quarters = np.random.default_rng(count).integers(4, size=count)
    expected = np.array([1, 1j, -1, -1j])[quarters]
    found = rotations(quarters.astype(np.uint64) << np.uint64(62))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-15)
