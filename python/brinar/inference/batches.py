"""A batch of parameter vectors, shared among threads."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from brcore.likelihood.kernel import Likelihood
from brinar._checks import whole_number
from brinar._limits import MAX_MATRIX_ENTRIES, check_limit
from brinar._typing import Floats

# Many pieces of a batch let the threads finish together.
_PIECES_FOR_EACH_WORKER = 16


def evaluate(kernel: Likelihood, batch: Floats, order: int, workers: int) -> Sequence[Any]:
    """The log-likelihood of one vector or of rows of them, and then its derivatives up to `order`."""
    workers = whole_number(workers, "workers")
    if order == 2:
        check_limit(batch.size * kernel.size, MAX_MATRIX_ENTRIES, "the number of entries in these Hessians")
    stop = np.zeros(1, dtype=bool)  # only this thread hears Ctrl-C, so it tells the others

    def of(piece: Floats, flag: Any = stop) -> Sequence[Any]:
        return kernel.derivatives(piece, order == 2, flag)[: order + 1] if order else [kernel.loglike(piece, flag)]

    if workers == 1 or batch.ndim == 1 or len(batch) < 2:
        return of(batch, None)
    pieces = np.array_split(batch, min(len(batch), _PIECES_FOR_EACH_WORKER * workers))
    with ThreadPoolExecutor(min(workers, len(pieces))) as pool:
        try:
            return [np.concatenate(parts) for parts in zip(*pool.map(of, pieces), strict=True)]
        finally:
            stop[0] = True
