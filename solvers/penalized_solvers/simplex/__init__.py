"""The simplex method and its parametric variants."""
