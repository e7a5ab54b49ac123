"""Adding an innovation to a pmf: convolutions cut to a window. Small ones are direct, so tails keep their digits."""

import numpy as np

from brcore.chain.loops import convolve_directly

# Beyond these, a Fourier transform is quicker: products for one series, and cells of the innovations' table for two.
DIRECT_PRODUCTS = 4e9
DIRECT_CELLS = 2500
# Below this many products, NumPy's convolution has less to set up.
FEW_PRODUCTS = 10_000


def add_band(pmf, band):
    """The pmf of a count plus an independent one given as a band, on as many counts as `pmf`."""
    first, values = band
    count = len(pmf) - first
    out = np.zeros(len(pmf))
    if count <= 0 or not len(values):
        return out
    products = count * min(count, len(values))
    if products < FEW_PRODUCTS:
        out[first:] = np.convolve(pmf[:count], values[:count])[:count]
        return out
    if products < DIRECT_PRODUCTS:
        out[first:] = convolve_directly(pmf[None, :count], values[None, :count][:, ::-1])[0]
        return out
    from scipy import fft

    size = fft.next_fast_len(2 * count, real=True)
    out[first:] = fft.irfft(fft.rfft(pmf[:count], size) * fft.rfft(values[:count], size), size)[:count]
    return np.maximum(out, 0) if pmf.min() >= 0 else out


def shifts(pmf, count):
    """Rows of the pmf moved up by 0, 1, ..., count - 1, on its own counts."""
    padded = np.concatenate([np.zeros(count), pmf])
    step = padded.itemsize  # each row of the view starts one place earlier
    return np.ndarray((count, len(pmf)), float, padded, offset=step * count, strides=(-step, step)).copy()


def windows(rows, count):
    """A view of each run of `count` rows of a C-ordered matrix."""
    shape = len(rows) - count + 1, count, rows.shape[1]
    return np.ndarray(shape, float, rows, strides=(rows.strides[0], *rows.strides))


class Convolver:
    """Adds a pair of innovations, given as a table from (0, 0), to arrays of one shape."""

    def __init__(self, table, shape):
        self.table = table = table[:shape[0], :shape[1]]
        self.shape = shape
        self.spectrum = self.backwards = None
        if table.size <= DIRECT_CELLS:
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
            return convolve_directly(values, self.backwards)
        from scipy import fft

        spectrum = self._transform(values)
        spectrum *= self.spectrum
        rows = fft.ifft(spectrum, axis=0, overwrite_x=True)[:self.shape[0]]
        return fft.irfft(rows, self.sizes[1], axis=1, overwrite_x=True)[:, :self.shape[1]]
