import dataclasses
import itertools

import numpy as np
import pytest

import aplin
from aplin.engine import MOVED
from docs.examples.shares import Sharing
from tests.model import catalogue

BOX = aplin.Box(-1, 1, 3)
FEE = np.random.default_rng(0).uniform(0, 20, (100, 4))


@pytest.mark.parametrize(
    ("name", "penalty"), [p for p in catalogue.PAIRS if p[0] not in catalogue.UNBOUNDED]
)
def test_our_oracles_pass(name, penalty):
    block = catalogue.SETS[name](np.random.default_rng(0))
    assert aplin.check_oracle(block, catalogue.PENALTIES[penalty]) is None


def ridge(oracle, value=lambda x: x @ x):
    return BOX, aplin.CustomPenalty(value, oracle)


def test_a_right_custom_penalty_passes():
    assert aplin.check_oracle(*ridge(lambda cost: np.clip(-cost / 2, -1, 1))) is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([aplin.CustomSet(np.sign, 3)], "must minimise"),
        ([aplin.CustomSet(lambda c: -c / np.abs(c).max(initial=1e-9), 3)], "must minimise"),
        ([aplin.CustomSet(lambda c: np.eye(3)[c.round().argmin()], 3)], "must minimise"),
        ([aplin.CustomSet(lambda c: np.where(c.any(), -np.sign(c), np.nan), 3)], "NaN"),
        ([aplin.CustomSet(lambda c: c[:2], 3)], "shape"),
        (ridge(lambda cost: -cost / 2), "outside Box"),
        (ridge(lambda cost: np.clip(-cost / 2.2, -1, 1)), "must minimise"),
        (ridge(lambda cost: -np.sign(cost)), "must minimise"),
        (ridge(lambda cost: np.where(cost > 0, -1, 1), lambda x: -x @ x), "convex"),
    ],
)
def test_wrong_oracles_fail(arguments, message):
    with pytest.raises(aplin.InputError, match=message):
        aplin.check_oracle(*arguments)


def test_the_example_problem_passes():
    assert aplin.check_problem(lambda: Sharing(FEE)) is None


class Boastful(Sharing):
    def price(self, pool):
        pricing = super().price(pool)
        return dataclasses.replace(pricing, gap=pricing.gap * 1e-7)


class Misscaled(Sharing):
    def price(self, pool):
        pricing = super().price(pool)
        return dataclasses.replace(pricing, block_gaps=2 * pricing.block_gaps)


class Overshooting(Sharing):
    def step_all(self):
        self.share = np.eye(len(self.load))[self.best]
        return True


class Forgetful(Sharing):
    def restore(self, state, version, pool):
        pass


class Unrepeatable(Sharing):
    seeds = itertools.count()

    def start(self, pool):
        self.share = np.random.default_rng(next(self.seeds)).dirichlet([99] * 4, len(self.fee))


class Idle(Sharing):
    def oracle_blocks(self):
        class Blocks:
            gap = super(Idle, self).oracle_blocks().gap

            def step(self, block):
                return MOVED

        return Blocks()


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (Boastful, "must bound the error"),
        (Misscaled, "but pricing found"),
        (Overshooting, "'full' went up"),
        (Forgetful, "restore must"),
        (Unrepeatable, "went differently"),
        (Idle, "lowered nothing"),
    ],
)
def test_faulty_problems_fail(kind, message):
    with pytest.raises(aplin.InputError, match=message):
        aplin.check_problem(lambda: kind(FEE))
