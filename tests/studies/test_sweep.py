import pytest

import repairq_sym as rq


def test_many_points_agree_with_single_ones_at_zero_rates_and_at_saturation():
    model = rq.model("multi-server", mu=2, xi1=0.5, eta=1)
    rows = rq.sweep(model, lamda="0:0.4:2", xi2=[0, 1], N=[2, 3])
    assert len(rows) == 24
    for row in rows:
        (single,) = rq.sweep(model, lamda=row["lambda"], xi2=row["xi2"], N=row["N"])
        assert row.keys() == single.keys()
        assert all(
            value == single[name] or value == pytest.approx(single[name], rel=1e-10) for name, value in row.items()
        )
    (edge,) = [row for row in rows if (row["lambda"], row["xi2"], row["N"]) == (1.6, 1, 2)]
    assert (edge["stable"], edge["rho"], edge["L"]) == (False, 1, None)
    assert rows[0]["W"] is None


def test_a_rate_may_follow_one_that_varies():
    rows = rq.sweep(rq.model("variable-rate", m=1), "A", lamda=1, mu1=1, mu2=9, xi1="1:1:2", xi2="xi1", eta=1)
    assert [(row["xi2"], row["A"]) for row in rows] == [(1, 0.5), (2, pytest.approx(1 / 3))]


def test_too_many_points_are_refused_at_once():
    with pytest.raises(rq.LimitError, match="points"):
        rq.sweep(rq.model("vacations"), lamda="0:1e-9:1", mu=2, theta=1)
