"""Matrix factorisations and their updates."""
