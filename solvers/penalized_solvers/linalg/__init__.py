"""Matrix factorisations and their updates, in forms that compiled kernels can call."""
