"""Read tables as people save them, write tables, and save fits and paths.

`reading.read_cells` opens a file of any format as a `Table` of cells: `formats` tells the format,
and `delimited` or `binary` reads it. `dataset`, `new_rows`, `grids` and `settings` then turn a
table into the arguments of the command line's functions. `programs` reads MPS and LP files, and
`r_fits` reads R's saved fits. `saving` and `documents` define the JSON of a saved result, and
`writing` puts files on disk.
"""
