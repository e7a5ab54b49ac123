"""Adding an innovation to a pmf: convolutions cut to a window. Small ones are direct, so tails keep their digits."""

import numpy as np

cimport numpy as cnp
from libc.string cimport memcpy

from brcore.support.arrays cimport doubles, with_axes
from brcore.support.loops cimport PAD, Loops, select_loops

cnp.import_array()


def add_band(pmf, band):
    """The pmf of a count plus an independent one given as a band, on as many counts as `pmf`."""
    first, values = band
    count = len(pmf) - first
    out = np.zeros(len(pmf))
    if count <= 0 or not len(values):
        return out
    if count * min(count, len(values)) < 4e9:
        out[first:] = np.convolve(pmf[:count], values[:count])[:count]
        return out
    from scipy import fft

    size = fft.next_fast_len(2 * count, real=True)
    out[first:] = fft.irfft(fft.rfft(pmf[:count], size) * fft.rfft(values[:count], size), size)[:count]
    return np.maximum(out, 0) if pmf.min() >= 0 else out


def shifts(pmf, count):
    """Rows of the pmf moved up by 0, 1, ..., count - 1, on its own counts."""
    padded = np.concatenate([np.zeros(count), pmf])
    return np.ndarray((count, len(pmf)), float, padded, 8 * count, (-8, 8)).copy()


def _convolve_directly(cnp.ndarray pmf not None, cnp.ndarray backwards not None):
    """`backwards` is the table with each row reversed."""
    pmf, backwards = with_axes(pmf, 2), with_axes(backwards, 2)
    cdef int rows = pmf.shape[0], width = pmf.shape[1], depth = backwards.shape[0], taps = backwards.shape[1], i, a, b
    cdef cnp.ndarray result = np.zeros((rows, width)), scratch = np.zeros(2 * (width + PAD) + 4)
    cdef const double* source = doubles(pmf)
    cdef const double* table = doubles(backwards)
    cdef double* out = doubles(result)
    cdef double* signal = doubles(scratch) + PAD
    cdef double* moved = signal + width + PAD
    cdef const Loops* loops = select_loops(False)
    with nogil:
        for i in range(rows):
            memcpy(signal, source + i * width, width * sizeof(double))
            for a in range(min(depth, rows - i)):
                loops.correlate(moved, width, table + a * taps, taps, signal, width, 1 - taps)
                for b in range(width):
                    out[(i + a) * width + b] += moved[b]
    return result


class Convolver:
    """Adds a pair of innovations, given as a table from (0, 0), to arrays of one shape."""

    def __init__(self, table, shape):
        self.table = table = table[:shape[0], :shape[1]]
        self.shape = shape
        self.spectrum = self.backwards = None
        if table.size <= 2500:
            self.backwards = np.ascontiguousarray(table[:, ::-1])
            return
        from scipy import fft

        self.sizes = [fft.next_fast_len(n + extra - 1, real=True) for n, extra in zip(shape, table.shape)]
        self.spectrum = self._transform(table)

    def _transform(self, values):
        from scipy import fft

        # One axis at a time, so that rows of padding are never transformed.
        return fft.fft(fft.rfft(values, self.sizes[1], axis=1), self.sizes[0], axis=0, overwrite_x=True)

    def of_product(self, first, second):
        """The same as for the outer product of two pmfs, at a fraction of the cost and with no negative term."""
        return shifts(first, self.table.shape[0]).T @ self.table @ shifts(second, self.table.shape[1])

    def __call__(self, values):
        if self.spectrum is None:
            return _convolve_directly(values, self.backwards)
        from scipy import fft

        spectrum = self._transform(values)
        spectrum *= self.spectrum
        rows = fft.ifft(spectrum, axis=0, overwrite_x=True)[:self.shape[0]]
        return fft.irfft(rows, self.sizes[1], axis=1, overwrite_x=True)[:, :self.shape[1]]
