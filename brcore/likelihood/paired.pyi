# This module has C functions only: see paired.pxd.
