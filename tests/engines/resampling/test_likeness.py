import numpy as np
import pytest
from scipy import stats

import exactperm as ep
from exactperm.engines.resampling import forms
from exactperm.engines.resampling.adaptive.likeness import with_form
from tests.engines.resampling.test_adaptive import X, Y, Z, adaptive, difference, holds, problem_of


def form_for(test, *arguments):
    return forms.form_of(with_form(problem_of(test, arguments, {})).measure)


@pytest.mark.parametrize(
    ("test", "samples", "function", "kind"),
    [
        (ep.two_sample, (X, Y), lambda x, y: y.mean() - x.mean(), forms.LinearForm),
        (ep.two_sample, (X, Y), lambda x, y: (x[:, None] - y > 0).sum(), type(None)),
        (ep.two_sample, (X, Y), lambda x, y: np.sign(x[:, None] - y).sum(), forms.LinearForm),
        (ep.two_sample, (X, Y), lambda x, y: abs(x.mean() - y.mean()), forms.BetweenGroupsForm),
        (
            ep.two_sample,
            (X, Y),
            lambda x, y: stats.ttest_ind(x, y, equal_var=False)[0],
            forms.WelchForm,
        ),
        (ep.two_sample, (X, Y), lambda x, y: np.sort(x)[1:-1].mean() - y.mean(), type(None)),
        (ep.two_sample, (X, Y), lambda x, y: min(x.mean() - y.mean(), 2.0), type(None)),
        (ep.k_sample, ([X, Y, Z],), lambda *g: stats.f_oneway(*g)[0], forms.BetweenGroupsForm),
        (ep.paired, (X, None), lambda d: d.mean() / d.std(), forms.LinearForm),
        (ep.correlation, (X, Y[:22]), lambda x, y: np.corrcoef(x, y)[0, 1], forms.LinearForm),
    ],
)
def test_a_function_gets_a_form_only_if_they_agree_at_every_depth(test, samples, function, kind):
    assert isinstance(form_for(test, *samples, function), kind)


def test_a_function_that_fails_at_the_other_extreme_is_left_as_it_is():
    assert form_for(ep.two_sample, X, Y, lambda x, y: np.log(x.mean() - y.mean() + 2)) is None


def test_a_difference_of_means_is_followed_to_any_depth():
    x, y = np.arange(300) + 270, np.arange(300)
    result = adaptive(ep.two_sample, x, y, difference)
    assert result.engine == "importance-sampling"
    assert result.pvalue < 1e-100
    assert holds(result, ep.two_sample(x, y, "mean").pvalue)
