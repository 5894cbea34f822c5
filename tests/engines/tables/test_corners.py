import math

import numpy as np
import pytest

import exactperm as ep
from exactperm.engines.tables import corners
from exactperm.engines.tables.measure import CellTotal
from exactperm.engines.tables.trend import ScoreProducts
from exactperm.samples.fixed_point import Fixed
from tests.engines.tables import twins

U, V = [4, -1, 0], [0, 7, 2, 2]


@pytest.mark.parametrize("name", [*twins.CRITERIA, "trend"])
def test_the_search_finds_every_table_in_the_tail(name, monkeypatch):
    monkeypatch.setattr(corners, "_is_promising", lambda _: True)
    rng = np.random.default_rng(2)
    for _ in range(12):
        table = rng.poisson(0.3, (3, 4))
        table[rng.permutation([0, 1, 2, rng.integers(3)]), range(4)] += rng.integers(1, 4, 4)
        if name == "trend":
            measure = ScoreProducts.of(table, Fixed(np.array(U)), Fixed(np.array(V)))
            tails, statistic = corners.tails_of(measure, 2**30, measure.steps), twins.trend(U, V)
        else:
            tails, statistic = corners.tails_of(CellTotal(table, name), 2**30), twins.CRITERIA[name]
        law, seen = twins.law(table.tolist(), statistic), statistic(table.tolist())
        above = sum(chance for value, chance in law.items() if value > seen)
        assert (tails.upper.strict.value, tails.lower.inclusive.value) == (above, 1 - above)
        assert tails.upper.inclusive.value == above + law[seen]


@pytest.mark.parametrize("method", ["auto", "adaptive"])
@pytest.mark.parametrize(("statistic", "tables"), [("fisher", 120), ("trend", 2)])
def test_perfect_agreement_is_exact(statistic, tables, method):
    result = ep.contingency(200 * np.eye(5, dtype=int), statistic, method=method)
    assert (result.guarantee, result.engine) == ("exact", "table-corners")
    log_chance = math.log(tables) + 5 * math.lgamma(201) - math.lgamma(1001)
    assert result.log_pvalue == pytest.approx(log_chance, rel=1e-12)


def test_the_search_gives_up_on_a_crowded_tail_or_little_memory():
    diagonal = 100 * np.eye(5, dtype=int)
    assert not corners.tails_of(
        CellTotal(diagonal + 40 * np.eye(5, k=1, dtype=int), "fisher"), 2**30
    )
    assert not corners.tails_of(CellTotal(diagonal, "fisher"), 2**16)
