import json

import mpmath
import numpy as np
import pytest
from scipy.linalg import expm

from tests.support import agrees, brute_force, derived

UNIT = "n=1 k=1 lambda=1e-3 mu=1e3"


def test_a_stiff_chain_at_early_and_late_times():
    times = np.array([0, 1e-4, 1e-2, 1e9])
    expected = 1e-3 / (1e3 + 1e-3) * -np.expm1(-(1e3 + 1e-3) * times)
    assert derived("k-out-of-n", UNIT).at_time("not:A", times) == pytest.approx(expected, rel=1e-11)
    assert derived("k-out-of-n", UNIT).at_time("reliability:A", 2000) == pytest.approx(np.exp(-2), rel=1e-11)


def test_any_number_of_digits(repairq):
    (row,) = json.loads(
        repairq("eval k-out-of-n n=1 k=1 lambda=1 mu=2 --time 1/3 --digits 40 --format json").stdout, parse_float=str
    )
    with mpmath.workdps(50):
        assert agrees(row["A"], str((2 + mpmath.exp(-1)) / 3), 39)


def test_an_unstable_queue_has_measures_over_time():
    states, generator = brute_force(
        lambda n, away: [(3, (n + 1, away)), (n > 0 and not away, (n - 1, n == 1)), (2 * (n > 0), (n, False))],
        (0, True),
    )
    expected = expm(12 * generator)[0] @ [n for n, _ in states]
    assert derived("vacations").at_time("L", 12, lamda=3, mu=1, theta=2) == pytest.approx(expected, rel=1e-10)
