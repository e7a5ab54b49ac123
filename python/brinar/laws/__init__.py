"""Thinnings and innovations."""
