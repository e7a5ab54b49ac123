# This module has C functions only: see api.pxd.
