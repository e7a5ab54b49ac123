# This module has C functions only: see window.pxd.
