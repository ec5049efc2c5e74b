"""Homotopy (path-following) algorithms for penalised least squares.

The solution is piecewise linear in lam. Each algorithm solves for one segment, finds the next knot
at which an optimality condition would fail, updates its active set there, and goes on.
"""
