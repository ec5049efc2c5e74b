"""Find the form of a declaration, by reading its expression tree. No values are tried.

`affine` gives the matrices of the linear nodes, `pieces` writes an objective as a sum of known
terms by exact identities, and `matching` says which form they make up.
"""

from .matching import recognised

__all__ = ["recognised"]
