"""Homotopy (path-following) algorithms for penalised least squares."""
