"""Exact solutions over two parameters.

`tiling` solves one LP or QP all over a polygon, and has the answer checked. `methods` poses those
programs for a regression method: one for lam and a setting, and one for each strip of lam in each
stage of a two-stage method.
"""
