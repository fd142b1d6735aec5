import numpy as np
import pytest
import sympy
from sympy import Eq, Matrix

import repairq_sym as rq
from tests.support import derived

lam, mu, xi, eta = sympy.symbols("lambda mu xi eta")  # with no assumptions, unlike the product's own


def test_rules_give_results_in_the_users_symbols():
    n, up = sympy.symbols("n up")
    rules = [(True, lam, {n: n + 1}), (up & (n > 0), mu, {n: n - 1}), (up, xi, {up: False}), (~up, eta, {up: True})]
    queue = rq.derive(rq.from_rules({n: int, up: bool}, rules, {"A": up, "L": n, "P0": Eq(n, 0)}, initial={up: True}))
    assert queue["A"].expr == eta / (eta + xi)
    assert queue["L"].expr.free_symbols == {lam, mu, xi, eta}
    expected = derived("variable-rate", "m=1")["L"].evaluate(lamda=1, mu2=3, xi1=0.5, xi2=0.5, eta=2)
    assert queue["L"].evaluate({lam: 1, mu: 3, xi: 0.5, eta: 2}) == pytest.approx(expected)


def test_blocks_with_a_smaller_first_level():
    # M/E2/1: the empty level has one state, and the others have two.
    model = rq.from_blocks(
        down=[[0, 0], [2 * mu, 0]],
        local=[[-lam - 2 * mu, 2 * mu], [0, -lam - 2 * mu]],
        up=lam * sympy.eye(2),
        boundary={(0, 0): [[-lam]], (0, 1): [[lam, 0]], (1, 0): [[0], [2 * mu]]},
    )
    rho = lam / mu
    assert sympy.cancel(rq.derive(model)["L"].expr - (rho + 3 * rho**2 / (4 * (1 - rho)))) == 0


def test_a_generator_with_floats_and_measures_by_state():
    model = rq.from_generator(
        np.array([[-0.1 - 0.2, 0.1, 0.2], [1, -1, 0], [2, 0, -2]]), {"A": {0}, "cost": [0, 6, 12]}
    )
    assert rq.derive(model)["A"].expr == sympy.Rational(5, 6)
    assert rq.derive(model)["cost"].expr == sympy.Rational(3, 2)


def test_rows_that_do_not_sum_to_zero_are_named():
    with pytest.raises(rq.RepairQError, match="row 1 of the generator sums to -eta"):
        rq.from_generator(Matrix([[-xi, xi], [eta, -2 * eta]]))
    with pytest.raises(rq.RepairQError, match="row 0 of level 0 sums to -mu"):
        rq.from_blocks(down=[[mu]], local=[[-lam - mu]], up=[[lam]], boundary={})


def test_pythons_equality_is_caught():
    n = sympy.Symbol("n")
    with pytest.raises(rq.RepairQError, match=r"Eq\(n, 0\)"):
        rq.from_rules({n: int}, [(n == 0, lam, {n: 1})])


def test_text_in_a_matrix_is_never_evaluated():
    with pytest.raises(rq.RepairQError, match="not one finite number"):
        rq.from_generator([["-1", "print(1)"], [1, -1]])
