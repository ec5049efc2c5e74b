"""Path algorithms for `penalized`: arrays in, arrays out, and never cvxpy. Not a public API."""
