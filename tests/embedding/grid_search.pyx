"""An extension that uses brcore's C API: the best of many parameter vectors, found without the GIL."""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from brcore cimport api

if api.api_version() < api.API_VERSION:
    raise ImportError("this extension needs a newer brinar")


cdef class Series:
    """Counts prepared once, for beta-nb thinning with BVNB innovations. Threads may share them."""

    cdef void* data

    def __cinit__(self, const int64_t[:, ::1] counts, double l):
        cdef int status = api.prepare(
            &self.data, &counts[0, 0], counts.shape[0], counts.shape[1], api.BETA_NB, api.BVNB, l
        )
        if status != api.OK:
            raise ValueError(f"brcore status {status}")

    def __dealloc__(self):
        api.free_data(self.data)

    def best(self, const double[:, ::1] candidates):
        """The row with the highest log-likelihood, and that value."""
        cdef double value, highest = -INFINITY
        cdef Py_ssize_t row, best = -1
        cdef int status = api.OK
        with nogil:
            for row in range(candidates.shape[0]):
                status = api.loglike(self.data, &candidates[row, 0], candidates.shape[1], &value)
                if status == api.OK and value > highest:
                    best, highest = row, value
                elif status != api.OK and status != api.OUTSIDE_DOMAIN:
                    break
        if status != api.OK and status != api.OUTSIDE_DOMAIN:
            raise ValueError(f"brcore status {status}")
        return best, highest
