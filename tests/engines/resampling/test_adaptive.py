import math
import warnings
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from unittest import mock

import numpy as np
import pytest

import exactperm as ep
from crosscheck import adaptive as honesty
from exactperm.engines import methods
from exactperm.engines.planner import Request
from exactperm.engines.resampling.adaptive import importance, likeness, plain, splitting
from exactperm.engines.resampling.adaptive.abreast import quickened
from exactperm.engines.resampling.adaptive.choice import walker_for
from exactperm.engines.resampling.adaptive.exchanges import FormWalker, MeasureWalker
from exactperm.engines.resampling.adaptive.tables import TableWalker
from exactperm.engines.resampling.adaptive.tilts import families_for
from exactperm.engines.resampling.adaptive.tilts.groups.tangents import Modes
from exactperm.engines.resampling.adaptive.tilts.strata.sums import StratumSums
from exactperm.engines.resampling.adaptive.walker import Proposal
from exactperm.engines.resampling.exchange_order import Exchanges
from exactperm.engines.resampling.forms import LinearForm
from exactperm.engines.resampling.sweep import Band
from exactperm.engines.resampling.totals import ScoreTotal
from exactperm.execution.runner import Runner
from exactperm.kernels import draws
from tests.execution.test_cluster import local_cluster

ONE = ep.Execution(workers=1)
RNG = np.random.default_rng(0)
X, Y, Z = (RNG.normal(mean, 1, size).round(1) for mean, size in ((2.2, 22), (0, 31), (1, 9)))
STRATA = np.arange(22) % 3, np.arange(31) % 3
BLOCKS = RNG.normal(size=(12, 4)).round(0) + np.arange(4)
TABLE = [[9, 2, 1], [2, 8, 3], [1, 2, 7]]
SCHEMES = ("importance-sampling", None), ("multilevel-splitting", STRATA)
TWO_SAMPLE = "welch brunner-munzel median-difference cramer-von-mises anderson-darling cucconi"
BUILT_IN = {
    **{name: (ep.two_sample, (X, Y, name), {}) for name in TWO_SAMPLE.split()},
    "separated": (ep.two_sample, (X + 9, Y, "brunner-munzel"), {}),
    "strata": (ep.two_sample, (X, Y, "lepage"), {"strata": STRATA}),
    "paired": (ep.paired, (X,), {}),
    **{
        f"k {name}": (ep.k_sample, ([X, Y, Z], name), {})
        for name in ("savage", "jonckheere", "anderson-darling")
    },
    "k strata": (ep.k_sample, ([X, Y, Z],), {"strata": [*STRATA, np.arange(9) % 3]}),
    **{name: (ep.blocks, (BLOCKS, name), {}) for name in ("friedman", "page", "quade")},
    "block mean": (ep.blocks, (BLOCKS, "mean"), {}),
    "mean": (ep.two_sample, (X + 1e9, Y + 1e9, "mean"), {}),
    **{name: (ep.correlation, (X, Y[:22], name), {}) for name in ("kendall", "pearson")},
    "table": (ep.contingency, (TABLE,), {}),
}


@pytest.fixture
def strata_are_split(monkeypatch):
    monkeypatch.setattr(StratumSums, "of", lambda *_: None)


def difference(x, y, axis):
    return x.mean(axis) - y.mean(axis)


def problem_of(test, arguments, options):
    with mock.patch.object(methods, "_sample", wraps=methods._sample) as sample:
        test(*arguments, **options, method="monte-carlo", n_resamples=1, rng=0)
    return sample.call_args.args[0]


def adaptive(test, *arguments, rng=0, execution=ONE, **options):
    return test(*arguments, method="adaptive", rng=rng, execution=execution, **options)


def adaptive_quietly(*arguments, **options):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return adaptive(*arguments, **options)


def width(result):
    return 1 - result.bounds[0] / result.bounds[1]


def holds(result, truth):
    return result.bounds[0] <= truth * (1 + 1e-9) and truth * (1 - 1e-9) <= result.bounds[1]


@pytest.mark.parametrize("sign", [1.0, -1.0])
@pytest.mark.parametrize("name", [*BUILT_IN, "function"])
def test_a_walk_keeps_to_its_level_and_tracks_the_measure(name, sign):
    problem = problem_of(*BUILT_IN.get(name, (ep.two_sample, (X, Y, difference), {})))
    walker, rng = walker_for(problem), np.random.default_rng(1)
    assert isinstance(walker, MeasureWalker if name == "function" else FormWalker | TableWalker)
    walker = quickened(walker)
    states = walker.draw(35, rng)
    starts = sign * walker.heights(states)
    level = starts.min() - walker.slack
    pairs = np.empty((0, 2), dtype=np.int32)
    if problem.layout.strata is None:
        pairs = ~rng.integers(problem.layout.size, size=(50, 2), dtype=np.int32)
    for proposal in (walker.first_proposal, Proposal(1, pairs)):
        walk = walker.walk(states, starts, sign, level, 40, proposal, rng)
        values = walker.measured(walker.visited(walk, np.arange(walk.trace.size))).tolist()
        heights = [sign * walker.height_of(value) for value in values]
        assert walk.trace.ravel() == pytest.approx(heights, rel=1e-12, abs=walker.slack / 4)
        assert walk.trace.min() >= level
        assert (np.diff(walk.trace) != 0).mean() > 0.02


@pytest.mark.parametrize(
    "call",
    [
        (ep.two_sample, ([1, 5, 2], [3, 3, 4, 9], "mean"), {}),
        (ep.two_sample, ([1, 5, 2], [3, 3, 4, 9], difference), {}),
        (ep.k_sample, ([[1, 5], [2], [3, 4, 9]], "mean"), {"strata": [[0, 1], [0], [0, 1, 1]]}),
    ],
)
def test_draws_are_uniform_and_walks_stay_uniform_above_the_level(call):
    problem = problem_of(*call)
    walker, rng, layout = quickened(walker_for(problem)), np.random.default_rng(2), problem.layout

    def check(states, wanted):
        labels = np.empty_like(states)
        np.put_along_axis(labels, states, layout.groups, axis=1)
        counts = np.unique(labels, axis=0, return_counts=True)[1]
        assert len(counts) == wanted
        assert abs(counts - counts.mean()).max() < 4 * counts.mean() ** 0.5

    every = walker.heights(np.vstack([*Exchanges(layout).batches(0, layout.total)]))
    level, states = np.median(every) - walker.slack, walker.draw(20_000, rng)
    check(states, layout.total)
    states = states[walker.heights(states) >= level]
    stride = 3 if isinstance(walker, MeasureWalker) else 1
    for proposal in Proposal(stride, ~np.array([[0, 3], [0, 2]], dtype=np.int32)), Proposal(stride):
        walk = walker.walk(states, walker.heights(states), 1.0, level, 9, proposal, rng)
        check(walker.visited(walk, np.arange(len(states)) * 9 + 8), (every >= level).sum())


def test_the_twin_of_the_shuffle_gives_its_numbers():
    walker = walker_for(problem_of(*BUILT_IN["k strata"]))
    ours, twins = np.empty((2, 40, walker.problem.layout.size), dtype=np.int64)
    draws.draw.compiled(*walker._strata[:3], 2**63 - 5, ours)
    draws._draw_twin(*walker._strata[:3], 2**63 - 5, twins)
    assert (ours == twins).all()


FEW = [1, 5, 2], [3, 3, 4, 9]


@pytest.mark.parametrize(
    ("call", "radius"),
    [
        ((ep.two_sample, (*FEW, "mean"), {}), 1.5),
        ((ep.correlation, ([1, 2, 2, 4, 9], [3, 1, 4, 4, 5], "kendall"), {}), 1.0),
        ((ep.k_sample, ([[1, 5], [2], [3, 4, 30]], "mean"), {}), 2.0),
        ((ep.k_sample, ([[1, 5], [2], [3, 4, 30]], "anderson-darling"), {}), 1.5),
        ((ep.two_sample, (*FEW, "cramer-von-mises"), {}), 150),
        ((ep.two_sample, (*FEW, "kolmogorov-smirnov"), {}), 1),
    ],
)
def test_weighted_draws_from_a_tilt_have_the_null_distribution(call, radius):
    problem, rng = problem_of(*call), np.random.default_rng(4)
    every = problem.measure(
        np.vstack([*Exchanges(problem.layout).batches(0, problem.layout.total)])
    )
    edges = np.quantile(every, [0.3, 0.6, 0.9], method="lower")
    families = families_for(problem, 1.0, [Band.around(edges[0].item(), 0)], 2**26)
    family = next(family for family in families if not isinstance(family, Modes))
    tilt = family.tilted(radius, None, rng)
    if law := getattr(tilt, "directions", None):
        tilt = replace(tilt, directions=replace(law, closeness=0.5))
    orders, logs = tilt.draw(20_000, rng)
    assert (np.sort(orders) == np.arange(problem.layout.size)).all()
    assert (problem.measure(orders) >= edges[2]).mean() > (every >= edges[2]).mean()
    for edge in edges - 1e-9:
        weights = np.exp(logs) * (problem.measure(orders) >= edge)
        error = weights.std() / len(logs) ** 0.5
        assert abs(weights.mean() - (every >= edge).mean()) < 4 * error < 0.08


def test_a_small_group_that_reaches_the_tail_by_bunching_is_not_missed():
    x, y = [59.5, 60.5, 62.5, 64.5, 65.5], np.arange(70)
    options = {"statistic": "brunner-munzel", "alternative": "greater"}
    assert holds(adaptive(ep.two_sample, x, y, **options), ep.two_sample(x, y, **options).pvalue)


def test_a_tilt_that_leaps_over_the_edge_of_the_tail_is_refused():
    """Its hits all have one weight, so their variance gives nothing away."""
    plan = importance.TiltingPlan(None, 1.0, None, 0)
    heights = np.repeat([0.0, 1.0, 9.0], [30, 30, 40])
    leaping, landing = (importance._judged(plan, [heights, -3 * heights], t, t) for t in (5, 9))
    assert leaping.variance == landing.variance == pytest.approx(landing.peak) == 2.5
    assert leaping.peak > 1e10


def test_bins_of_unequal_places_are_filled_at_random():
    x = np.arange(300)
    y = (x + np.random.default_rng(5).normal(0, 170, 300)).argsort()
    result = adaptive(ep.correlation, x, y, "kendall")
    assert result.engine == "importance-sampling"
    assert holds(result, ep.correlation(x, y, "kendall").pvalue)


def test_directions_find_the_narrow_peaks_of_skewed_scores():
    samples = [[0] * 8 + [1] * 10 + [6] * 22, [0] * 70 + [1] * 10, [0] * 90 + [1] * 8 + [6] * 2]
    result = adaptive(ep.k_sample, samples, "mean")
    assert result.engine == "importance-sampling"
    assert holds(result, ep.k_sample(samples, "mean").pvalue)
    assert width(result) <= 0.3


def test_tables_are_drawn_and_walked_under_the_hypergeometric_law():
    walker = walker_for(problem_of(ep.contingency, ([[3, 1, 4], [2, 5, 1]],), {}))
    rng = np.random.default_rng(3)
    states = walker.draw(20_000, rng)
    walk = walker.walk(states, walker.heights(states), 1.0, -math.inf, 30, Proposal(4.0), rng)
    for tables in (states, walker.visited(walk, np.arange(20_000) * 30 + 29)):
        for row, count in zip(*np.unique(tables[:, 0], axis=0, return_counts=True), strict=True):
            due = 20_000 * math.prod(map(math.comb, (5, 6, 5), row.tolist())) / math.comb(16, 8)
            assert abs(count - due) < 4 * due**0.5 + 1


def test_a_form_that_is_not_the_measure_is_not_used(monkeypatch):
    problem = problem_of(ep.two_sample, (X, Y), {})
    monkeypatch.setattr(ScoreTotal, "form", lambda _: LinearForm(np.r_[X, Y], np.array([1, 0])))
    assert isinstance(walker_for(problem), MeasureWalker)


# The truths of the other families are slow to find, and their tilts have tests of their own.
QUICK_FAMILIES = [own for own in honesty.FAMILIES if own not in honesty.FAR_FAMILIES]


@pytest.mark.parametrize("family", QUICK_FAMILIES, ids=lambda family: family.__name__)
def test_the_interval_is_narrow_and_near_the_exact_answer(family):
    trials = list(islice(honesty.trials(family, seed=0, deepest=1e-8), 2))
    assert not any(trial.is_wide for trial in trials)
    assert sum(trial.miss for trial in trials) < 0.2


@pytest.mark.parametrize(("engine", "strata"), SCHEMES)
@pytest.mark.usefixtures("strata_are_split")
def test_the_interval_holds_the_truth_as_often_as_it_says(engine, strata):
    x, y = np.arange(15) + 13, np.arange(15)
    options = {"strata": strata and [np.arange(15) % 2] * 2}
    truth = ep.two_sample(x, y, **options).pvalue
    found = [adaptive(ep.two_sample, x, y, rng=seed, **options) for seed in range(50)]
    assert truth < 1e-6
    assert {result.engine for result in found} == {engine}
    assert sum(holds(result, truth) for result in found) >= 49
    assert np.mean([result.pvalue for result in found]) == pytest.approx(truth, rel=0.025)


@pytest.mark.parametrize(
    ("test", "arguments", "total"),
    [
        (ep.correlation, (range(70), range(70)), math.factorial(70)),
        (ep.correlation, (range(70), range(70), "kendall"), math.factorial(70)),
        (ep.two_sample, (range(20, 45), range(20), "welch"), math.comb(45, 20)),
    ],
)
def test_the_most_extreme_arrangement_is_reached(test, arguments, total):
    result = adaptive(test, *arguments, alternative="greater")
    assert holds(result, 1 / total)
    assert result.bounds[0] * total > 1 - 1e-9
    assert width(result) <= 0.3


@pytest.mark.parametrize("statistic", ["mean", difference])
def test_every_member_is_right_for_a_skewed_statistic_with_ties(statistic, monkeypatch):
    monkeypatch.setattr(likeness, "with_form", lambda problem: problem)
    x, y = np.exp(-X / 2).round(0) + 0.0, np.exp(Y / 3).round(0) + 0.0
    y[:3] += 1
    exact = ep.two_sample(x, y, "mean", two_sided="distance")
    result = adaptive_quietly(ep.two_sample, x, y, statistic, two_sided="distance")
    engine = "importance-sampling" if statistic == "mean" else "multilevel-splitting"
    assert (result.guarantee, result.engine) == ("sampled", engine)
    assert holds(result, exact.pvalue)
    for name in ("pvalue", "pvalue_less", "pvalue_greater", "midp"):
        assert getattr(result, name) == pytest.approx(getattr(exact, name), rel=0.2)
    assert result.midp < 0.8 * result.pvalue
    assert result.log_pvalue == pytest.approx(math.log(result.pvalue))


@pytest.mark.parametrize(
    ("table", "statistic"),
    [
        ([[25, 4], [9, 40]], "fisher"),
        ([[20, 9, 2], [3, 10, 18]], "trend"),
        ([[[15, 3], [4, 12]], [[9, 2], [5, 14]]], "mantel-haenszel"),
        ([[10, 30], [4, 12]], "mcnemar"),
    ],
)
def test_tables_with_two_tails(table, statistic):
    result = adaptive(ep.contingency, table, statistic)
    assert result.guarantee == "sampled"
    assert holds(result, ep.contingency(table, statistic).pvalue)
    assert width(result) <= 0.3


def test_a_mode_that_the_chains_miss_widens_the_interval(monkeypatch):
    """The two outliers make the upper tail far the likelier until it ends, short of this value."""
    rest = np.random.default_rng(1).normal(0, 0.5, 158).round(1)
    samples = [-3] * 20, [-3] * 20 + [14, 14, *rest]
    assert holds(
        adaptive_quietly(ep.k_sample, samples, "mean"), ep.k_sample(samples, "mean").pvalue
    )
    monkeypatch.setattr(importance, "pilot", lambda *_: None)
    with pytest.warns(UserWarning, match="could not reach a width of 0.3.*as a bound"):
        result = adaptive(ep.k_sample, samples, "mean", rng=1)
    assert holds(result, ep.k_sample(samples, "mean").pvalue)
    assert result.pvalue == pytest.approx(result.bounds[1])


def test_a_plateau_gives_only_a_bound():
    def is_separated(x, y, axis):
        return x.min(axis) > y.max(axis)

    problem = problem_of(ep.two_sample, (range(20, 40), range(20), is_separated), {})
    tail = methods.solve(problem, Request(seconds=0.05), Runner(ONE)).upper.inclusive
    assert tail.low <= Fraction(1, math.comb(40, 20)) < tail.value <= tail.high < 0.01


def test_auto_adapts_unless_n_resamples_is_given():
    samples = [np.random.default_rng(mean).normal(mean / 3, 1, 12) for mean in range(8)]
    with pytest.warns(UserWarning, match=r"were sampled; the 99% interval .* width of 0\.[0-3]"):
        result = ep.k_sample(samples)
    assert result.engine == "importance-sampling"
    assert result.bounds[1] < 1e-6
    assert "importance sampling; 99% confidence interval" in " ".join(str(result).split())
    with pytest.warns(UserWarning, match="999 arrangements were sampled"):
        assert ep.k_sample(samples, n_resamples=999).pvalue == 0.001


@pytest.mark.parametrize("statistic", ["wilcoxon", "welch"])
def test_auto_keeps_to_its_budget_and_stays_honest(statistic, monkeypatch):
    x, y = np.arange(200) + 200, np.arange(200)
    problem, spent, gather = problem_of(ep.two_sample, (x, y, statistic), {}), [], Runner.gather
    monkeypatch.setattr(
        Runner, "gather", lambda r, job: spent.append(job.seconds) or gather(r, job)
    )
    tail = methods._adapt(problem, Request(seconds=0.1), Runner(ONE), None).upper.inclusive
    assert 0 < sum(spent) <= 0.2
    assert tail.low <= Fraction(1, math.comb(400, 200)) <= tail.high < 1e-6


def test_rtol_below_its_default_sets_the_width():
    result = adaptive(ep.two_sample, range(11), range(6, 19), alternative="greater", rtol=9e-4)
    assert width(result) <= 9e-4
    with pytest.raises(ep.TooLargeError, match="Sampling to the width wanted takes"):
        adaptive(ep.two_sample, X, Y, rtol=1e-7)


def test_few_arrangements_or_equal_values_give_the_exact_answer():
    assert adaptive(ep.two_sample, [4, 5, 6], [1, 2, 3]).count == 2
    assert adaptive(ep.two_sample, [1] * 20, [1] * 20, "welch").bounds == (1, 1)
    assert adaptive(ep.two_sample, [1] * 20, [1] * 20).pvalue == 1


def test_the_distribution_and_interval_are_those_of_auto():
    result, exact = adaptive(ep.two_sample, X, Y), ep.two_sample(X, Y)
    assert result.distribution.cdf(500) == exact.distribution.cdf(500)
    assert result.distribution.guarantee == "exact"
    assert result.confidence_interval() == exact.confidence_interval()


def test_columns_are_each_as_alone():
    x, y = np.column_stack([X, (X - 2).round(1)]), np.column_stack([Y, Y])
    many = adaptive(ep.two_sample, x, y)
    assert many.pvalue.tolist() == [adaptive(ep.two_sample, c, Y).pvalue for c in x.T]


@pytest.mark.parametrize(
    ("job", "x", "strata"),
    [
        (splitting.Repeats, X, STRATA),
        (importance.TiltedSample, X, None),
        (plain.PlainSample, (X - 2).round(1), None),
    ],
)
@pytest.mark.usefixtures("strata_are_split")
def test_the_answer_depends_on_the_seed_alone(job, x, strata, tmp_path, monkeypatch):
    def run(rng=5, **settings):
        execution = ep.Execution(**settings)
        return adaptive(ep.two_sample, x, Y, strata=strata, rng=rng, execution=execution).bounds

    units, call, stop = [], job.__call__, math.inf

    def counted(self, start, end):
        if sum(units) >= stop:
            raise KeyboardInterrupt
        units.append(end - start)
        return call(self, start, end)

    told = []
    whole = run(workers=3, progress=lambda done, total: told.append(done / total))
    assert told[-1] == 1
    assert whole != run(rng=6)
    monkeypatch.setattr(job, "__call__", counted)
    assert run(workers=1) == whole
    needed, stop, units[:] = sum(units), 1, []
    with pytest.raises(KeyboardInterrupt):
        run(workers=1, checkpoint=tmp_path / "run")
    stop = math.inf
    assert run(workers=1, checkpoint=tmp_path / "run") == whole
    assert sum(units) == needed


@pytest.mark.usefixtures("strata_are_split")
def test_a_cluster_gives_the_same_answer():
    with local_cluster(1) as cluster, cluster.get_client() as client:
        for engine, strata in SCHEMES:
            here, there = (
                adaptive(ep.two_sample, X, Y, strata=strata, execution=execution)
                for execution in (ONE, ep.Execution(client=client))
            )
            assert (there.engine, there.pvalue, there.bounds) == (engine, here.pvalue, here.bounds)
