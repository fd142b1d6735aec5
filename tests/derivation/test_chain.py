import numpy as np
import pytest

import repairq_sym as rq
from tests.support import brute_force, derived


def test_transforms_of_a_two_state_unit():
    unit = derived("k-out-of-n", "n=1 k=1")
    assert rq.check(unit, "transform:A = (s + mu)/(s (s + lambda + mu))")
    assert rq.check(unit, "transform:reliability:A = 1/(s + lambda)")
    assert unit["mttf:not:A"].expr == 0


def test_the_transform_of_a_queue():
    states, generator = brute_force(
        lambda n, up: [(up, (n + 1, 1)), (2 * up * (n > 0), (n - 1, 1)), (0.3 * up, (0, 0)), (1 - up, (0, 1))], (0, 1)
    )
    expected = np.linalg.solve(0.5 * np.eye(len(states)) - generator, [n for n, _ in states])[0]
    assert derived("disasters")["transform:L"].evaluate(lamda=1, mu=2, xi=0.3, eta=1, s=0.5) == pytest.approx(expected)


def test_the_time_to_failure_needs_no_stability():
    formula = derived("variable-rate", "m=1 xi2=xi1")["mttf:A"]
    assert formula.evaluate(lamda=100, mu2=1, xi1=0.25, eta=1) == pytest.approx(4)


def test_a_label_that_may_never_fail_has_no_mean_time_to_failure():
    with pytest.raises(rq.RepairQError, match="infinite"):
        derived("variable-rate", "xi1=0 xi2=0")["mttf:A"].evaluate(lamda=1, mu1=2, mu2=2)


def test_a_complement_keeps_the_digits_of_a_tiny_probability():
    function = derived("k-out-of-n", "n=2 k=1 c=2")["not:A"].compile()
    assert function(lamda=1e-6, mu=1.0) == pytest.approx((1e-6 / (1 + 1e-6)) ** 2, rel=1e-14)


def test_a_wrong_name_gets_the_nearest_right_one():
    with pytest.raises(rq.RepairQError, match="Did you mean 'Lq'"):
        derived("variable-rate")["LQ"]
    with pytest.raises(rq.RepairQError, match="needs a label"):
        derived("variable-rate")["mttf:L"]
