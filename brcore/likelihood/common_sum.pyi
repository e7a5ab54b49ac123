# This module has C functions only: see common_sum.pxd.
