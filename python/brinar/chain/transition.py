"""The truncated transition matrix, formed or as an operator. State = x1 * (M2 + 1) + x2; rows are the state left."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from brcore.chain.convolution import Convolver, add_band
from brcore.chain.marginal import Axis, TooLarge
from brcore.chain.matrix import assemble, describe_rows
from brinar._limits import MAX_JOINT_CELLS, MAX_MATRIX_ENTRIES, check_limit
from brinar._typing import Bools, Floats, Ints
from brinar.chain.dynamics import Dynamics
from brinar.chain.exact import PairTables
from brinar.errors import LimitError, UnsupportedError
from brinar.terms.base import Outside

if TYPE_CHECKING:
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import LinearOperator

_ADVICE = "transition_operator gives its products without forming it"


def _check_supported(process: Dynamics) -> None:
    if len(process.names) > 2:
        raise UnsupportedError(f"a transition matrix is for one or two series, not {len(process.names)}")
    if not all(term.counts_choose_regime for term in process.spec.terms):
        raise UnsupportedError(
            "there is no transition matrix with feedback, covariates or an outside threshold variable"
        )


def _regime_masks(process: Dynamics, tops: Ints) -> list[Bools | None]:
    if len(process.thinnings) == 1:
        return [None]
    high = process.is_high(np.moveaxis(np.indices((tops + 1).tolist()), 0, -1), Outside())
    return [~high, high]


def transition_matrix(process: Dynamics, tops: Ints, drop: float) -> "csr_array":
    from scipy import sparse

    _check_supported(process)
    states = math.prod((tops + 1).tolist())
    check_limit(states, MAX_JOINT_CELLS, "the number of states", _ADVICE)
    described = []
    for thinning in process.thinnings:
        rows, entries = [(np.ones(1), np.array([[0, 0, 1, 0, 1]]))] * 2, 1.0
        # The shorter series goes first: it is quick, and tells how much room the longer one has.
        for j in np.argsort(tops):
            top, room = int(tops[j]), MAX_MATRIX_ENTRIES / max(entries, 1)
            try:
                rows[j] = describe_rows(thinning.survivors(j), process.innovation.band(j, top), top, drop, room)
            except TooLarge:
                raise LimitError(
                    f"the matrix would exceed the limit of {MAX_MATRIX_ENTRIES:,} entries; {_ADVICE}"
                ) from None
            entries *= float((rows[j][1][:, 4] - rows[j][1][:, 3]).sum())
        check_limit(entries, MAX_MATRIX_ENTRIES, "the number of entries that the matrix may have", _ADVICE)
        described.append(rows)
    table = PairTables([process.innovation], (0, 1), tops.tolist(), tail=min(drop * 1e-12, 1e-18))(0)
    parts = [
        sparse.csr_array(
            assemble([r[0] for r in rows], [r[1] for r in rows], table, drop, mask), shape=(states, states)
        )
        for rows, mask in zip(described, _regime_masks(process, tops), strict=True)
    ]
    return sum(parts[1:], parts[0])


class _Products:
    """Products with the matrix through its factors. Nothing is computed before the first."""

    def __init__(self, process: Dynamics, tops: Ints) -> None:
        self.process, self.tops, self.shape = process, tops, tuple((tops + 1).tolist())

    @cached_property
    def _factors(self) -> tuple[list[Axis], list[Bools | None], Convolver | None]:
        process, tops = self.process, self.tops.tolist()
        # Rows cost no more than the vector does, unless one series is far longer than the other.
        exact = max(min(tops) * 4, 2000)
        axes = [Axis([law.survivors(j) for law in process.thinnings], [], top, exact) for j, top in enumerate(tops)]
        convolver = Convolver(process.innovation.table(tops), self.shape) if len(tops) == 2 else None
        return axes, _regime_masks(process, self.tops), convolver

    def _innovate(self, values: Floats) -> Floats:
        convolver = self._factors[2]
        return convolver(values) if convolver else add_band(values, self.process.innovation.band(0, self.shape[0]))

    def _as_grid(self, vector: Floats) -> Floats:
        return np.asarray(vector, dtype=float).reshape(self.shape)

    def forwards(self, vector: Floats) -> Floats:
        """vector @ P"""
        axes, masks, _ = self._factors
        grid, survivors = self._as_grid(vector), np.zeros(self.shape)
        for regime, mask in enumerate(masks):
            part = grid if mask is None else grid * mask
            for axis in reversed(axes):
                part = axis.survivors(regime, axis.to_nodes(part), axis.top).T
            survivors += part
        return self._innovate(survivors).ravel()

    def backwards(self, vector: Floats) -> Floats:
        """P @ vector"""
        axes, masks, _ = self._factors
        after, out = np.flip(self._innovate(np.flip(self._as_grid(vector)))), np.zeros(self.shape)
        for regime, mask in enumerate(masks):
            part = np.ascontiguousarray(after)
            for axis in reversed(axes):
                part = axis.mean_over_survivors(regime, part).T
            out += part if mask is None else part * mask
        return out.ravel()


def _linear(product: Callable[[Floats], Floats], vector: NDArray[Any]) -> NDArray[Any]:
    return product(vector.real) + 1j * product(vector.imag) if np.iscomplexobj(vector) else product(vector)


def transition_operator(process: Dynamics, tops: Ints) -> "LinearOperator":
    from scipy.sparse.linalg import LinearOperator

    _check_supported(process)
    products, states = _Products(process, tops), math.prod((tops + 1).tolist())
    return LinearOperator(
        (states, states), partial(_linear, products.backwards), partial(_linear, products.forwards), dtype=np.float64
    )
