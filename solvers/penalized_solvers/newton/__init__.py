"""Coordinate descent and Newton methods, which solve at one value of lam."""
