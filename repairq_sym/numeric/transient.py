"""Means at a time, from the initial state, by uniformization. All terms are positive, and the error is bounded.

A queue is cut off at a level, and whatever passes the cut is caught in one more state. The cut is raised until that
state's probability is negligible.
"""

import math
from collections.abc import Sequence
from decimal import Decimal, localcontext
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import sparse

from repairq_sym import limits
from repairq_sym.chains.chain import Chain, Rates, Rewards
from repairq_sym.chains.levels import unrolled, unrolled_rewards
from repairq_sym.errors import LimitError
from repairq_sym.numeric.finite import matrix_of

_MOST_STEP_WORK = 5_000_000_000
_MOST_DENSE_STATES = 2_500
_MOST_DECIMAL_WORK = 50_000_000


def means_at(
    chain: Chain, rewards: Rewards, times: Sequence[Fraction], digits: int | None, until_zero: bool
) -> list[Fraction]:
    """Return a reward's mean at each time. With `until_zero`, the chain stops where the reward is zero."""
    blocks = 16
    while True:
        _, rates = unrolled(chain, blocks)
        earned, count = unrolled_rewards(rewards, blocks), len(rates)
        if count > limits.STATES:
            raise LimitError("by that time the queue is too long to follow. Choose an earlier time.")
        cut: Rates = [{} for _ in range(count + 1)]
        for state, row in enumerate(rates):
            for target, rate in row.items() if earned[state] or not until_zero else ():
                cut[state][min(target, count)] = cut[state].get(min(target, count), 0) + rate
        columns: list[list[Any]] = [[*earned, 0], [0] * count + [1]]
        found = (
            _in_decimals(cut, chain.initial, columns, times, digits)
            if digits
            else _in_floats(cut, chain.initial, columns, times)
        )
        largest = max(abs(reward) for reward in columns[0]) or 1
        floor = Fraction(1, 10**30)
        if all(lost * largest * 10 ** ((digits or 12) + 2) <= abs(mean) + floor for mean, lost in found):
            return [mean for mean, _ in found]
        blocks *= 2


def _steps(mean: float, digits: int) -> int:
    """Return a count that a Poisson variable exceeds with a probability under 10^-digits (Bernstein's inequality)."""
    bound = 2.303 * digits
    return math.ceil(mean + math.sqrt(2 * bound * mean) + bound)


def _in_floats(rates: Rates, initial: int, columns: list[list[Any]], times: Sequence[Fraction]) -> list[list[Fraction]]:
    moves, size = matrix_of(rates, len(rates)), len(rates)
    leaving, rewards = moves.sum(axis=1), np.array(columns, dtype=float).T
    speed = 1.02 * float(leaving.max()) or 1.0
    step = sparse.csr_array((moves + sparse.diags(speed - leaving)) / speed)
    if max(times) > 1e100 / speed:
        raise LimitError("that time is too late to follow. Leave it out, for the long run.")
    means = [speed * float(time) for time in times]
    count = _steps(max(means), 30)
    stepping = count * (step.nnz + 10_000)
    squaring = (
        len(times) * (30 + math.log2(count)) * (size**3 / 30 + 20_000) if size <= _MOST_DENSE_STATES else math.inf
    )
    if squaring < stepping:
        found = [_exponential(step.toarray(), mean)[initial] @ rewards for mean in means]
    elif stepping <= _MOST_STEP_WORK:
        law, seen, forward = np.eye(1, size, initial)[0], np.empty((count + 1, len(columns))), step.T.tocsr()
        for k in range(count + 1):
            seen[k], law = law @ rewards, forward @ law
        found = [_poisson(mean, count) @ seen for mean in means]
    else:
        raise LimitError("the chain is too large to follow for that long. Choose an earlier time or smaller sizes.")
    return [[Fraction(value) for value in values] for values in found]


def _poisson(mean: float, count: int) -> Any:
    """Return the Poisson probabilities, built outwards from the mode so that none overflows."""
    mode, weights = int(mean), np.ones(count + 1)
    weights[mode + 1 :] = np.cumprod(mean / np.arange(mode + 1, count + 1))
    weights[:mode] = np.cumprod(np.arange(mode, 0, -1) / (mean or 1))[::-1]
    return weights / weights.sum()


def _exponential(step: Any, mean: float) -> Any:
    """Uniformize over a short time, then square. Rows are rescaled to sum to 1, which stops rounding from growing."""
    halvings = max(0, math.ceil(math.log2(mean or 1))) + 3
    result = np.eye(len(step))
    for k in range(24, 0, -1):
        result = np.eye(len(step)) + (mean / 2**halvings / k) * step @ result
    for _ in range(halvings):
        result /= result.sum(axis=1, keepdims=True)
        result[result < 1e-150] = 0  # denormal numbers are slow
        result = result @ result
    return result


def _in_decimals(
    rates: Rates, initial: int, columns: list[list[Any]], times: Sequence[Fraction], digits: int
) -> list[list[Fraction]]:
    speed = Fraction(max(sum(row.values()) for row in rates) or 1)
    count = _steps(float(min(speed * max(times), Fraction(10**12))), digits + 35)
    if count * (len(rates) + sum(map(len, rates)) + len(times)) * (1 + digits // 50) > _MOST_DECIMAL_WORK:
        raise LimitError("that time is too late to follow with --digits. Leave them out, for about 12.")
    with localcontext(prec=digits + 15, Emax=10**15, Emin=-(10**15)):

        def decimal(value: Any) -> Decimal:
            return Decimal(value.numerator) / Decimal(value.denominator)

        step = [
            [(j, decimal(rate / speed)) for j, rate in (*row.items(), (i, speed - sum(row.values())))]
            for i, row in enumerate(rates)
        ]
        rewards, means = [list(map(decimal, column)) for column in columns], [decimal(speed * time) for time in times]
        law, weights = {initial: Decimal(1)}, [(-mean).exp() for mean in means]
        totals = [[Decimal(0)] * len(columns) for _ in times]
        for k in range(1, count + 2):
            seen = [sum(chance * column[state] for state, chance in law.items()) for column in rewards]
            totals = [
                [t + weight * s for t, s in zip(row, seen, strict=True)]
                for row, weight in zip(totals, weights, strict=True)
            ]
            weights = [weight * mean / k for weight, mean in zip(weights, means, strict=True)]
            previous, law = law, {}
            for state, chance in previous.items():
                for target, share in step[state]:
                    law[target] = law.get(target, 0) + chance * share
    return [list(map(Fraction, row)) for row in totals]
