# This module has C functions only: see total_sum.pxd.
