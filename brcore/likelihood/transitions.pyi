# This module has C functions only: see transitions.pxd.
