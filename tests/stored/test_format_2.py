"""The pickles that this release writes."""

import copy
import io
import pickle
import pickletools
import sys
from dataclasses import dataclass, replace

import numpy as np
import pytest

import exactperm as ep
from exactperm.designs import catalogue
from exactperm.engines.problem import Problem
from exactperm.stored import format_2
from tests.stored import cases, user_functions
from tests.stored.observing import FIELDS, members

pytestmark = pytest.mark.filterwarnings("ignore:An exact answer is beyond")


def names_in(content):
    """Each module and name that a pickle refers to."""
    found = set()

    class Noting(pickle.Unpickler):
        def find_class(self, module, name):
            found.add((module, name))
            return super().find_class(module, name)

    Noting(io.BytesIO(content)).load()
    return found


def state_of(thing):
    return thing.__reduce_ex__(4)[1][0]


@pytest.mark.parametrize("name", [name for name in cases.PICKLED if "null-of" not in name])
def test_a_pickle_names_nothing_private_and_keeps_the_numbers(name):
    thing = cases.PICKLED[name]()
    content = pickle.dumps(thing, protocol=3)  # The last in which a name is one opcode.
    # Once Dask is loaded, it has every exception pickled through tblib.
    others = {"numpy", *sys.stdlib_module_names, *["tblib"] * isinstance(thing, Exception)}
    for opcode, argument, _ in pickletools.genops(content):
        if opcode.name == "GLOBAL":
            module, symbol = argument.split()
            if module == "exactperm":
                assert symbol in ep.__all__
            elif module != user_functions.__name__:
                assert module.partition(".")[0] in others
    opened = pickle.loads(content)
    assert type(opened) is type(thing)
    if isinstance(thing, ep.Result):
        np.testing.assert_equal(members(opened, FIELDS), members(thing, FIELDS))
        assert opened.to_dict() == thing.to_dict()


@pytest.mark.parametrize("kind", format_2.RECORDS)
def test_no_released_key_has_lost_its_field(kind):
    record = format_2.RECORDS[kind]
    assert {key.partition("=")[0] for key in record.keys.split()} <= set(record.fields_by_key())


def test_every_statistic_can_be_stored():
    for entry in catalogue.entries():
        assert format_2.restore(format_2.reduced(entry)[1][0]) is entry


def test_opening_a_result_calls_no_function(monkeypatch):
    content = pickle.dumps(ep.two_sample(cases.X, cases.Y, user_functions.WeightedGap(2)))
    monkeypatch.setattr(user_functions.WeightedGap, "__call__", lambda *_: pytest.fail("called"))
    assert pickle.loads(content).statistic == 9.9 - 0.8


@pytest.mark.filterwarnings("error")
def test_the_warnings_of_a_test_are_not_given_again():
    with pytest.warns(UserWarning, match="digits"):
        result = ep.two_sample([0.1 + 0.2, 1], [0.3, 2])
    assert pickle.loads(pickle.dumps(result)).distribution.total == 6


def test_a_lambda_is_left_behind_by_a_pickle_but_not_by_a_copy():
    result = cases.ONE["lambda"]()
    assert result.distribution.total == copy.copy(result).distribution.total == 462
    opened = pickle.loads(pickle.dumps(result))
    assert (opened, opened.total) == (result, 462)
    with pytest.raises(ValueError, match="could not be pickled"):
        _ = opened.distribution


def test_a_key_that_a_pickle_lacks_takes_its_default():
    state = state_of(ep.two_sample(cases.X, cases.Y))
    del state["basis"]["pool"]["ordinal"], state["document"]
    assert ep.restore(state).estimate == ep.two_sample(cases.X, cases.Y).estimate


@pytest.mark.parametrize(
    "change",
    [
        lambda state: state.update(format_version=3),
        lambda state: state.update(kind="novelty"),
        lambda state: state["basis"]["pool"].update(novelty=1),
        lambda state: state["description"]["design"].update(name="novelty"),
    ],
)
def test_a_pickle_from_a_later_release_is_refused(change):
    state = state_of(ep.two_sample(cases.X, cases.Y))
    change(state)
    with pytest.raises(ValueError, match="later release"):
        ep.restore(state)


def test_a_private_object_is_refused():
    result = ep.two_sample(cases.X, cases.Y)
    with pytest.raises(TypeError, match="RECORDS"):
        pickle.dumps(replace(result, pvalue_adjusted=Problem(None, None)))


@dataclass(frozen=True)
class Labelled(ep.Execution):
    label: str = ""


def test_a_users_subclass_stays_itself():
    assert pickle.loads(pickle.dumps(Labelled(2, label="mine"))) == Labelled(2, label="mine")
