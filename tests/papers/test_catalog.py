import pytest

import repairq_sym as rq
from repairq_sym.papers.catalog import examples
from tests.support import derived

# Textbook results, each derived by an argument of its own: a birth-death chain, a decomposition, or a renewal cycle.
KNOWN = [
    ("standby", "", "mttf:A = (2 lambda + alpha + mu)/(lambda (lambda + alpha))"),
    ("standby", "S=3 alpha=0", "A = (1 - r^4)/(1 - r^5), r = lambda/mu"),
    ("k-out-of-n", "c=3", "A = 3 a^2 - 2 a^3, a = mu/(lambda + mu)"),
    ("k-out-of-n", "", "mttf:A = (5 lambda + mu)/(6 lambda^2)"),
    ("coverage", "", "mttf:A = (lambda (1 + 2 p) + mu)/(2 lambda (lambda + mu (1 - p)))"),
    ("vacations", "", "L = lambda/(mu - lambda) + lambda/theta"),
    ("working-vacations", "nu=mu", "L = lambda/(mu - lambda)"),
    ("working-vacations", "nu=0", "L = lambda/(mu - lambda) + lambda/theta"),
    ("n-policy", "N=5", "L = lambda/(mu - lambda) + 2"),
    ("n-policy", "N=5", "starts = lambda (1 - lambda/mu)/5"),
    ("batches", "b=3 xi=0", "L = 2 r/(1 - r), r = 3 lambda/mu"),
    ("batches", "", "A = 1 - 2 lambda xi/(mu eta)"),
    ("disasters", "", "L = A r/(1 - r), r = (t - sqrt(t^2 - 4 lambda mu))/(2 mu), t = lambda + mu + xi"),
]


@pytest.mark.parametrize(("name", "values", "claim"), KNOWN)
def test_each_example_gives_a_known_result(name, values, claim):
    assert rq.check(derived(name, values), claim).verdict == "proved"


def test_no_example_goes_untested():
    assert set(examples()) == {name for name, _, _ in KNOWN}
