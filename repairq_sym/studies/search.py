"""Minimises a compiled function in a box, under constraints, from several starts."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import optimize
from scipy.stats import qmc

_SAMPLES = 256
_STARTS = 6
_SLACK = 1e-11  # by which the search overshoots an inequality, so that its answer meets it exactly
_STABLE_BY = 1e-9
_EQUAL_WITHIN = 1e-9


@dataclass
class Problem:
    """`evaluate` takes one array or number for each coordinate. It returns the objective, each constraint's margin and
    1 - rho, in that order; and after those, the gradient of each. All but rho are NaN where the queue is unstable."""

    evaluate: Callable[[Any], Any]
    relations: list[str]  # of each constraint: "=", ">=" or ">", for its margin against zero
    low: Any
    high: Any

    def violation(self, values: Any) -> Any:
        """Return how far points are from feasible, which is zero if they are."""
        total = np.where(
            np.isnan(values[: len(self.relations) + 1]).any(axis=0), 1e100 * (2 - values[len(self.relations) + 1]), 0
        )
        for relation, margin in zip(self.relations, np.nan_to_num(values[1:]), strict=False):
            miss = (
                abs(margin) - _EQUAL_WITHIN if relation == "=" else (margin == 0) * (relation == ">") * 1e-300 - margin
            )
            total = total + np.maximum(miss, 0)
        return np.nan_to_num(total, nan=np.inf, posinf=np.inf)


def minimise(problem: Problem) -> Any:
    """Return the best feasible point found, or None."""
    low, high = problem.low, problem.high
    points = np.zeros((1, 0))
    if len(low):
        unit = np.vstack([qmc.Sobol(len(low), seed=0).random(_SAMPLES), np.zeros(len(low)), np.ones(len(low))])
        floor = np.where(low > 0, low, high * 1e-6)  # rates often span decades, so half the samples are even in the log
        with np.errstate(all="ignore"):
            spread = np.nan_to_num(floor * (high / floor) ** unit)
        points = np.clip(np.vstack([low + (high - low) * unit, spread]), low, high)
        order, _ = _ranked(problem, points)
        starts: list[Any] = []
        for point in points[order[: _SAMPLES // 2]]:  # the best ones that lie apart
            if len(starts) < _STARTS and all(abs(point - other).max() > 0.05 * (high - low).max() for other in starts):
                starts.append(point)
        points = np.vstack([*(_descend(problem, start) for start in starts), points[order[:1]]])
    order, violation = _ranked(problem, points)
    return points[order[0]] if violation[order[0]] == 0 else None


def _ranked(problem: Problem, points: Any) -> tuple[Any, Any]:
    values = (
        np.stack([problem.evaluate(point) for point in points], axis=1)
        if len(points) < 20
        else problem.evaluate(points.T)
    )
    violation = problem.violation(values)
    return np.lexsort((values[0], violation)), violation


def _descend(problem: Problem, start: Any) -> Any:
    count, low, high = len(problem.relations) + 2, problem.low, problem.high
    scale = np.maximum(abs(start), 1e-6 * (high - low)) + (high == low)

    @lru_cache(maxsize=8)
    def evaluated(x: tuple[float, ...]) -> tuple[Any, Any]:
        found = problem.evaluate(np.clip(np.array(x) * scale, low, high))
        return found[:count], found[count:].reshape(count, len(start)) * scale

    size = abs(np.nan_to_num(evaluated(tuple(start / scale))[0][0])) or 1

    def objective(x: Any) -> tuple[float, Any]:
        values, slopes = evaluated(tuple(x))
        if np.isnan(values[0]):  # unstable: a wall that leans back towards stability
            return 1e3 * (2 - np.nan_to_num(values[-1], nan=-1)), -1e3 * np.nan_to_num(slopes[-1])
        return values[0] / size, np.nan_to_num(slopes[0]) / size

    def constraint(row: int, kind: str, slack: float) -> dict[str, Any]:
        weight = 1 / (abs(np.nan_to_num(evaluated(tuple(start / scale))[1][row])).max() or 1)
        return {
            "type": kind,
            "fun": lambda x: np.nan_to_num(evaluated(tuple(x))[0][row] * weight, nan=-1) - slack,
            "jac": lambda x: np.nan_to_num(evaluated(tuple(x))[1][row] * weight),
        }

    kinds = [
        *(("eq", 0.0) if relation == "=" else ("ineq", _SLACK) for relation in problem.relations),
        ("ineq", _STABLE_BY),
    ]
    constraints = [constraint(row, *kind) for row, kind in enumerate(kinds, start=1)]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        bounds, options = optimize.Bounds(low / scale, high / scale), {"ftol": 1e-15, "maxiter": 300}
        x = optimize.minimize(
            objective, start / scale, jac=True, method="SLSQP", bounds=bounds, constraints=constraints, options=options
        ).x
    point = np.clip(x * scale, low, high)
    for bound in (low, high):
        point = np.where(abs(point - bound) <= 1e-12 * scale, bound, point)
    return point
