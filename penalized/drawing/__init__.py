"""The matplotlib code behind every plot. Users call `penalized.plots`, or a result's `plot`.

Each function draws a plain record of arrays that a result has filled in. So this package need not
import the results, which import it.
"""
