cdef inline double compensated_add(double* total, double* carry, double term) noexcept nogil:
    """Kahan's sum, for the long running sums of logs. Returns the new total."""
    cdef double corrected = term - carry[0], updated = total[0] + corrected
    carry[0] = (updated - total[0]) - corrected
    total[0] = updated
    return updated
