*SENSE:Maximize
NAME          shop
ROWS
 N  OBJ
 L  glass
 L  _C1
 E  link
COLUMNS
    b         glass      2.000000000000e+00
    b         _C1        2.000000000000e+00
    b         link       1.000000000000e+00
    b         OBJ        5.000000000000e+00
    s         link       1.000000000000e+00
    s         OBJ       -1.000000000000e+00
    MARK      'MARKER'                 'INTORG'
    x_0,1_    _C1        3.000000000000e+00
    x_0,1_    OBJ        3.000000000000e+00
    MARK      'MARKER'                 'INTEND'
RHS
    RHS       glass      1.200000000000e+01
    RHS       _C1        1.800000000000e+01
    RHS       link       4.000000000000e+00
BOUNDS
 FR BND       s       
 UP BND       x_0,1_     4.000000000000e+00
ENDATA
