import pytest

import repairq_sym as rq

PERFECT = {"m": 1, "lambda": 2, "mu1": 1, "xi1": 0, "xi2": 0, "eta": 1}


def test_the_textbook_service_rate():
    best = rq.optimize(
        rq.model("variable-rate"), PERFECT, minimize="c1*L + c2*mu2", over={"mu2": (0.5, 20)}, c1=5, c2=3
    )
    assert best["mu2"] == pytest.approx(2 + (2 * 5 / 3) ** 0.5, rel=1e-7)
    assert best["objective"] == pytest.approx(5 * best["L"] + 3 * best["mu2"])


def test_an_optimum_over_a_size_agrees_with_trying_each():
    model = rq.model("variable-rate", lamda=1.2, mu1=1.5, mu2=4, xi1=0.01, xi2=0.02, eta=0.1)
    costs = {row["m"]: row["L"] + 30 * row["P0"] for row in rq.sweep(model, m="1:1:40")}
    best = rq.optimize(model, minimize="L + 30 P0", over={"m": (1, 40)})
    assert 1 < best["m"] == min(costs, key=costs.get) < 40


def test_an_active_constraint_is_met():
    model = rq.model("k-out-of-n", n=1, k=1, lamda=1)
    best = rq.optimize(model, maximize="-mu", over={"mu": (0, 100)}, subject_to="A >= 0.9")
    assert best["mu"] == pytest.approx(9, rel=1e-8)
    assert best["A"] >= 0.9


def test_a_bound_and_an_empty_region_are_said():
    model = rq.model("vacations", lamda=1, theta=1)
    with pytest.warns(UserWarning, match="upper bound of mu"):
        assert rq.optimize(model, minimize="L", over={"mu": (0.1, 3)})["mu"] == 3
    with pytest.warns(UserWarning, match="edge of stability"):
        assert rq.optimize(model, minimize="mu", over={"mu": (0.1, 3)})["mu"] == pytest.approx(1)
    with pytest.raises(rq.RepairQError, match="nothing in these ranges"):
        rq.optimize(model, minimize="L", over={"mu": (0.1, 0.9)})
