"""Generated declarations that are almost, but not quite, a form for which there is a fast engine.

A package that mistakes one of them for the known form solves another problem, and may certify it.
`deviations` lists the ways to differ, `cases` draws a problem from a seed and solves it in plain
cvxpy, `styles` writes it as a user would, and `examination` judges what the package makes of it.
"""
