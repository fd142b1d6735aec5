"""Long-run means in floating point. A queue's G comes from Latouche and Ramaswami's logarithmic reduction."""

from functools import cached_property
from math import comb
from typing import Any

import numpy as np
from scipy import sparse

from repairq_sym.chains.chain import Chain, Rewards, Tail
from repairq_sym.errors import LimitError
from repairq_sym.numeric.finite import long_run, matrix_of, stationary


def _inverse(moves: Any, exits: Any) -> Any:
    """Invert the M-matrix with these negated off-diagonal entries and row sums, with no subtraction."""
    size = len(exits)
    work = np.hstack([moves, exits[:, None], np.eye(size)])
    for k in range(size):
        work[k, k] = 0
        work[k] /= work[k, : size + 1].sum()
        column = work[:, k].copy()
        work[:, k] = 0
        work += np.outer(column, work[k])
    return work[:, size + 1 :]


def _neumann(matrix: Any) -> Any:
    """Return (I - matrix)^-1 as (I + M)(I + M²)(I + M⁴)..., which keeps every sign and every zero."""
    total, power = np.eye(len(matrix)) + matrix, matrix
    for _ in range(64):
        power = power @ power
        total = total + total @ power
        if power.max() < 1e-40:
            return total
    raise _saturated()


def _saturated() -> LimitError:
    return LimitError("the queue is too near to saturation for floating point. Choose smaller sizes, to solve exactly.")


def passage(down: Any, local: Any, up: Any, leaks: Any) -> tuple[Any, Any]:
    """Return G, and the probability of a reset before the passage. `local` has no diagonal."""
    sojourn = _inverse(local, down.sum(axis=1) + up.sum(axis=1) + leaks)
    low, high, lost = sojourn @ down, sojourn @ up, sojourn @ leaks
    first, gone, path = low, lost, high
    for _ in range(200):
        lost = lost + (low + high) @ lost
        stay = _inverse(low @ high + high @ low, (low @ low + high @ high).sum(axis=1) + lost)
        low, high, lost = stay @ low @ low, stay @ high @ high, stay @ lost
        first, gone, path = first + path @ low, gone + path @ lost, path @ high
        if path.max() < 1e-40:
            return first, gone
    raise _saturated()


class FloatingSolver:
    """Solves a chain whose rates are all numbers."""

    def __init__(self, chain: Chain) -> None:
        self._chain = chain

    def drifts(self, tail: Tail) -> list[tuple[float, float]]:
        """Return the mean drifts up and down of each class of phases in which the queue can stay."""
        rates, speeds = matrix_of(tail.phase_rates, len(tail.phases)), np.array([tail.rise, tail.fall], dtype=float)
        means = [speeds[:, phases] @ stationary(rates[phases][:, phases]) for phases in tail.lasting_classes]
        return [(float(up), float(down)) for up, down in means]

    @cached_property
    def matrices(self) -> tuple[Any, Any, Any]:
        """G, R, and the mean time in each phase of a block before the block below is reached."""
        tail = self._chain.tail
        assert tail is not None
        down, local, up = (matrix_of(rows, len(rows)).toarray() for rows in (tail.down, tail.local, tail.up))
        leaks = np.array([sum(row.values()) for row in tail.resets], dtype=float)
        first, gone = passage(down, local, up, leaks)
        sojourn = _inverse(local + up @ first, down.sum(axis=1) + leaks + up @ gone)
        return first, up @ sojourn, sojourn

    def _earned(self, polynomial: list[Any], ratio: float = 1) -> Any:
        """Return the reward of one stay in the tail, from each phase."""
        _, rate, sojourn = self.matrices
        step = ratio * rate
        # The sums S(j) of k^j·R^k satisfy (I - R)·S(j) = R·(sum of C(j, i)·S(i) over i < j), and S(0) = (I - R)^-1.
        sums = [_neumann(step)]
        for power in range(1, len(polynomial)):
            sums.append(sums[0] @ step @ sum(comb(power, i) * sums[i] for i in range(power)))
        return sojourn @ sum(
            total @ np.array(vector, dtype=float) for total, vector in zip(sums, polynomial, strict=True)
        )

    @cached_property
    def _entries(self) -> Any:
        tail = self._chain.tail
        return tail and matrix_of(tail.entries, len(tail.phases))

    @cached_property
    def _long_run(self) -> list[tuple[float, Any, Any]]:
        chain, tail, count = self._chain, self._chain.tail, len(self._chain.states)
        rates = matrix_of(chain.rates, count)
        if tail is not None:
            landing = matrix_of([{tail.below[p]: 1} if p in tail.below else {} for p in range(len(tail.phases))], count)
            rates = rates + self._entries @ sparse.csr_array(self.matrices[0]) @ landing
            if any(tail.resets):
                stay = self._earned([np.eye(len(tail.phases))])
                rates = rates + self._entries @ sparse.csr_array(stay) @ matrix_of(tail.resets, count)
        return long_run(rates, chain.initial)

    def _credited(self, rewards: Rewards) -> Any:
        earned = np.array(rewards.boundary, dtype=float)
        return earned + self._entries @ self._earned(rewards.tail, float(rewards.ratio)) if rewards.tail else earned

    @cached_property
    def _weights(self) -> Any:
        """The long-run probabilities of the boundary's states."""
        tail, count = self._chain.tail, len(self._chain.states)
        times = self._credited(Rewards([1] * count, [[1] * len(tail.phases)] if tail else []))
        weights = np.zeros(count)
        for share, states, vector in self._long_run:
            weights[states] = share * vector / (vector @ times[states])
        return weights

    def probability(self, state: int) -> float:
        return float(self._weights[state])

    def mean(self, rewards: Rewards) -> float:
        return float(self._weights @ self._credited(rewards))
