# This module has C functions only: see box_step.pxd.
