"""Evaluating a likelihood in pieces: a batch among threads, or very many series one by one."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from brcore.likelihood.kernel import Likelihood
from brinar._checks import whole_number
from brinar._limits import MAX_MATRIX_ENTRIES, check_few_series, check_limit
from brinar._typing import Floats, Ints

# Many pieces of a batch let the threads finish together.
_PIECES_FOR_EACH_WORKER = 16
# brcore may evaluate so many vectors in the time of one.
_LANES = 8
# It has no more pieces than this for threads to share.
MAX_WORKERS = 100


class ManyLikelihoods:
    """As a `Likelihood` of more series than brcore joins. Each is prepared anew, as all would fill the memory."""

    def __init__(self, makers: Sequence[Callable[[], Likelihood]], positions: Ints) -> None:
        self._parts, self.size = list(zip(makers, positions, strict=True)), int(positions.max()) + 1

    def _checked(self, params: ArrayLike) -> Floats:
        if (batch := np.asarray(params, dtype=float)).shape[-1:] != (self.size,):
            raise ValueError(f"expected {self.size} parameters")
        return batch

    def loglike(self, params: ArrayLike, stop: Any = None, workers: int = 1) -> Any:
        batch = self._checked(params)
        return sum(make().loglike(batch[..., own], stop, workers) for make, own in self._parts)

    def loglikeobs(self, params: Floats) -> Floats:
        return np.concatenate([make().loglikeobs(params[own]) for make, own in self._parts])

    def derivatives(self, params: ArrayLike, with_hessian: bool = True, stop: Any = None, workers: int = 1) -> Any:
        if with_hessian:
            check_few_series(len(self._parts), "a Hessian")
        batch = self._checked(params)
        total, score = 0.0, np.zeros(batch.shape)
        for make, own in self._parts:
            made = make().derivatives(batch[..., own], False, stop, workers)
            total, score[..., own] = total + made[0], score[..., own] + made[1]
        return total, score, None


def evaluate(kernel: Likelihood | ManyLikelihoods, batch: Floats, order: int, workers: int) -> Sequence[Any]:
    """The log-likelihood of one vector or of rows of them, and then its derivatives up to `order`."""
    workers = whole_number(workers, "workers")
    if order == 2:
        check_limit(batch.size * kernel.size, MAX_MATRIX_ENTRIES, "the number of entries in these Hessians")
    stop = np.zeros(1, dtype=bool)  # only this thread hears Ctrl-C, so it tells the others

    def of(piece: Floats, flag: Any = stop, threads: int = 1) -> Sequence[Any]:
        if order:
            return list(kernel.derivatives(piece, order == 2, flag, threads))[: order + 1]
        return [kernel.loglike(piece, flag, threads)]

    if workers == 1 or batch.ndim == 1 or len(batch) < 2:
        return of(batch, None, min(workers, MAX_WORKERS))
    size = -(-len(batch) // (_PIECES_FOR_EACH_WORKER * workers))
    if not order:
        size = min(-(-size // _LANES) * _LANES, -(-len(batch) // workers))
    pieces = np.split(batch, range(size, len(batch), size))
    with ThreadPoolExecutor(min(workers, len(pieces))) as pool:
        try:
            return [np.concatenate(parts) for parts in zip(*pool.map(of, pieces), strict=True)]
        finally:
            stop[0] = True
