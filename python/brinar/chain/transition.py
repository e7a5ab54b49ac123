"""The truncated transition matrix, formed or as an operator. State = x1 * (M2 + 1) + x2; rows are the state left."""

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from brcore.chain.marginal import TooLarge
from brcore.chain.matrix import assemble, describe_rows
from brcore.chain.products import Products
from brinar._limits import MAX_JOINT_CELLS, MAX_MATRIX_ENTRIES, check_limit
from brinar._typing import Bools, Ints
from brinar.chain.dynamics import Dynamics
from brinar.chain.exact import PairTables
from brinar.errors import LimitError, UnsupportedError
from brinar.terms.outside import Outside

if TYPE_CHECKING:
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import LinearOperator

_ADVICE = "transition_operator gives its products without forming it"


def _check_supported(dynamics: Dynamics) -> None:
    if len(dynamics.names) > 2:
        raise UnsupportedError(f"a transition matrix is for one or two series, not {len(dynamics.names)}")
    spec = dynamics.spec
    if others := [term.words for term in spec.terms if term.moves_means or not spec.counts_choose_regime]:
        raise UnsupportedError(
            f"there is no transition matrix with {others[0]}; of the terms, only a threshold on the counts has one"
        )


def _regime_masks(dynamics: Dynamics, tops: Ints) -> list[Bools | None]:
    if len(dynamics.thinnings) == 1:
        return [None]
    high = dynamics.spec.is_high(np.moveaxis(np.indices((tops + 1).tolist()), 0, -1), Outside())
    return [~high, high]


def transition_matrix(dynamics: Dynamics, tops: Ints, drop: float) -> "csr_array":
    from scipy import sparse

    _check_supported(dynamics)
    states = math.prod((tops + 1).tolist())
    check_limit(states, MAX_JOINT_CELLS, "the number of states", _ADVICE)
    described = []
    for thinning in dynamics.thinnings:
        rows, entries = [(np.ones(1), np.array([[0, 0, 1, 0, 1]]))] * 2, 1.0
        # The shorter series goes first: it is quick, and tells how much room the longer one has.
        for j in np.argsort(tops):
            top, room = int(tops[j]), MAX_MATRIX_ENTRIES / max(entries, 1)
            try:
                rows[j] = describe_rows(thinning.survivors(j), dynamics.innovation.band(j, top), top, drop, room)
            except TooLarge:
                raise LimitError(
                    f"the matrix would exceed the limit of {MAX_MATRIX_ENTRIES:,} entries; {_ADVICE}"
                ) from None
            entries *= float((rows[j][1][:, 4] - rows[j][1][:, 3]).sum())
        check_limit(entries, MAX_MATRIX_ENTRIES, "the number of entries that the matrix may have", _ADVICE)
        described.append(rows)
    table = PairTables([dynamics.innovation], (0, 1), tops.tolist(), tail=min(drop * 1e-12, 1e-18))(0)
    parts = [
        sparse.csr_array(
            assemble([r[0] for r in rows], [r[1] for r in rows], table, drop, mask), shape=(states, states)
        )
        for rows, mask in zip(described, _regime_masks(dynamics, tops), strict=True)
    ]
    return sum(parts[1:], parts[0])


def transition_operator(dynamics: Dynamics, tops: Ints) -> "LinearOperator":
    from scipy.sparse.linalg import LinearOperator

    _check_supported(dynamics)
    thinnings = [[law.survivors(j) for law in dynamics.thinnings] for j in range(len(tops))]
    tables, states = PairTables([dynamics.innovation], (0, 1), tops.tolist()), math.prod((tops + 1).tolist())
    products = Products(thinnings, tables, partial(_regime_masks, dynamics, tops), tops.tolist())
    return LinearOperator((states, states), products.backwards, products.forwards, dtype=np.float64)
