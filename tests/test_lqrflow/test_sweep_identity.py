"""A resumed sweep takes up only the cases that are really the same."""

import dataclasses
import functools

import pytest
import reference
from numpy.testing import assert_allclose

import lqrflow as lf
from flows.solvers.settings import Settings
from lqrflow.sweeps.grid import build_cases

SMALL = functools.partial(lf.examples.paper, 4)


def test_a_rerun_takes_up_only_cases_that_are_the_same(tmp_path):
    def resumed(plant, **options):
        return lf.sweep({"mine": plant}, "gradient", out=tmp_path, **options).resumed

    assert resumed(SMALL(), sigma=[1, 2]) == 0
    assert resumed(SMALL(), sigma=[1, 2, 2, 3]) == 2
    assert resumed(SMALL(), sigma=1, tol=1e-4) == 0
    assert resumed(SMALL(seed=1), sigma=1) == 0


def test_the_time_base_and_the_discount_tell_cases_apart(tmp_path):
    base = lf.Problem([[-0.5, 0.2], [0, -0.3]], [0, 1])
    for problem in (base, base.replace(dt=0), base.replace(discount=0.5)):
        table = lf.sweep({"mine": problem}, "natural", out=tmp_path)
        assert table.resumed == 0
        assert_allclose(table["cost"], reference.cost(problem, reference.optimal_gain(problem)))
    assert lf.sweep({"mine": base.replace(dt=0.1, inputs="u")}, "natural", out=tmp_path).resumed == 1


class Scaled(lf.Field):
    def __init__(self, k):
        self._k = k

    def __call__(self, loop):
        return self._k * lf.QuasiNewton()(loop) / 2


def made_for(k):
    class Made(lf.Field):
        def __call__(self, loop):
            return k * lf.QuasiNewton()(loop) / 2

    return Made()


@dataclasses.dataclass(frozen=True)
class Options:
    k: int


@pytest.mark.parametrize(
    "make",
    [
        Scaled,
        lambda k: Scaled(str(k)),
        lambda k: Scaled((k,)),
        lambda k: Scaled(lambda: k),
        lambda k: Scaled(Options(k)),
        made_for,
    ],
    ids=["int", "text", "tuple", "function", "object", "closure"],
)
def test_own_fields_are_told_apart_by_all_that_they_hold(make):
    def keys(*ks):
        return [case.key for case in build_cases(SMALL(), [make(k) for k in ks], None, 1, None, Settings.checked())]

    assert len(set(keys(1, 4))) == 2
    assert keys(4) == keys(1, 4)[1:]


def test_a_resumed_sweep_does_not_take_another_fields_result(tmp_path):
    for k in (1, 4):
        table = lf.sweep(lf.examples.scalar(), Scaled(k), out=tmp_path)
        assert table.resumed == 0
        assert_allclose(table["fitted_rate"], k, rtol=0.01)
    assert lf.sweep(lf.examples.scalar(), [Scaled(1), Scaled(4)], out=tmp_path).resumed == 2
