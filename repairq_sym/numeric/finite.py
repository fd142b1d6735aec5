"""The long run of a finite chain in floating point, by the GTH algorithm on a band. It never subtracts."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from repairq_sym.chains.chain import Rates
from repairq_sym.chains.graphs import closed_classes, reachable
from repairq_sym.errors import LimitError
from repairq_sym.progress import announce

_MOST_BAND_ENTRIES = 100_000_000
_MOST_BAND_WORK = 100_000_000_000
_MOST_SWEEP_WORK = 10_000_000_000


def matrix_of(rates: Rates, columns: int) -> Any:
    rows = [state for state, row in enumerate(rates) for _ in row]
    try:
        values = [float(rate) for row in rates for rate in row.values()]
    except OverflowError:
        values = [0.0]
    if not all(1e-300 < value < 1e300 for value in values):
        raise LimitError("a rate is out of the range of floating point. Change the unit of time.")
    return sparse.csr_array((values, (rows, [target for row in rates for target in row])), shape=(len(rates), columns))


def stationary(rates: Any) -> Any:
    """Return the stationary vector of an irreducible chain, given its rates as a sparse matrix."""
    size = rates.shape[0]
    orders = [np.arange(size), csgraph.reverse_cuthill_mckee(sparse.csr_matrix(rates + rates.T), symmetric_mode=True)]
    entries = rates.tocoo()
    places = [np.argsort(order) for order in orders]
    band, place = min(
        ((int(abs(p[entries.row] - p[entries.col]).max(initial=1)), p) for p in places), key=lambda x: x[0]
    )
    block = min(32, band)
    if 2 * size * (band + block) > _MOST_BAND_ENTRIES or size * band**2 > _MOST_BAND_WORK:
        return _by_sweeps(rates)
    # Rows overlap in memory outside the band, where nothing is ever read or written.
    store = np.zeros(size * (2 * (band + block) + 1) + 1)
    matrix = as_strided(store, (size, size), (16 * (band + block), 8))
    matrix[place[entries.row], place[entries.col]] = entries.data
    for top in range(size, 1, -block):  # a block of states updates all the others in one matrix product
        announce(f"eliminating states in floating point ({top:,} to go)")
        first = max(1, top - block)
        low = max(0, first - band)
        for k in range(top - 1, first - 1, -1):
            if k + 1 < top:
                matrix[k, low:k] += matrix[k, k + 1 : top] @ matrix[k + 1 : top, low:k]
                matrix[low:k, k] += matrix[low:k, k + 1 : top] @ matrix[k + 1 : top, k]
            matrix[low:k, k] /= matrix[k, low:k].sum()
        matrix[low:first, low:first] += matrix[low:first, first:top] @ matrix[first:top, low:first]
    # Weights can span far more than the range of a double, so each keeps its own exponent.
    digits, exponents = np.ones(size), np.zeros(size, dtype=int)
    for k in range(1, size):
        low = max(0, k - band)
        top = exponents[low:k].max()
        digits[k], shift = np.frexp(np.ldexp(digits[low:k], exponents[low:k] - top) @ matrix[low:k, k])
        exponents[k] = top + shift
    weights = np.ldexp(digits, exponents - exponents.max())[place]
    if not np.isfinite(weights).all():
        raise LimitError("the rates span too wide a range for floating point. Choose smaller sizes, to solve exactly.")
    return weights / weights.sum()


def _by_sweeps(rates: Any) -> Any:
    """Gauss-Seidel, for a chain with no narrow band. It stops only when two different starts agree."""
    inflow = rates.T.tocsc()
    lower = splu(sparse.csc_matrix(sparse.diags(rates.sum(axis=1)) - sparse.tril(inflow)), "NATURAL", 0)
    upper = sparse.triu(inflow).tocsr()
    weights = np.stack([np.ones(rates.shape[0]), np.random.default_rng(0).random(rates.shape[0]) ** 4], axis=1)
    weights[:, 1] *= np.linspace(1, 0.01, rates.shape[0])
    for sweep in range(_MOST_SWEEP_WORK // (4 * rates.nnz)):
        announce(f"iterating in floating point (sweep {sweep + 1:,})")
        previous, weights = weights, 0.02 * weights + lower.solve(upper @ weights)  # the share kept breaks cycles
        weights /= weights.sum(axis=0)
        if all(np.allclose(weights[:, 0], other, rtol=1e-13, atol=1e-30) for other in (weights[:, 1], previous[:, 0])):
            return weights[:, 0]
    raise LimitError("the chain is too large to eliminate, and mixes too slowly to iterate. Choose smaller sizes.")


def long_run(rates: Any, initial: int) -> list[tuple[float, Any, Any]]:
    """Return, for each closed class, the chance to end in it, its states, and its stationary vector."""
    rates = sparse.csr_array(rates - sparse.diags(rates.diagonal()))
    rates.eliminate_zeros()
    pattern = [row.tolist() for row in np.split(rates.indices, rates.indptr[1:-1])]
    seen = set(reachable(pattern, initial))
    classes = [states for states in closed_classes(pattern) if states[0] in seen]
    shares = np.ones(1)
    if len(classes) > 1:
        passing = sorted(seen.difference(*classes))
        members = [state for states in classes for state in states]
        owners = [number for number, states in enumerate(classes) for _ in states]
        into = sparse.csr_array((np.ones(len(members)), (members, owners)), shape=(len(pattern), len(classes)))
        back = sparse.csr_array(
            (np.ones(len(classes)), (range(len(classes)), [passing.index(initial)] * len(classes))),
            shape=(len(classes), len(passing)),
        )
        cycle = sparse.block_array([[rates[passing][:, passing], rates[passing] @ into], [back, None]], format="csr")
        shares = stationary(cycle)[len(passing) :]
    vectors = [stationary(rates[states][:, states]) if len(states) > 1 else np.ones(1) for states in classes]
    return list(zip(shares / shares.sum(), classes, vectors, strict=True))
