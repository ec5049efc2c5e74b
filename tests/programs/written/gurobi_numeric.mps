NAME 
OBJSENSE MAX
ROWS
 N  OBJ
 E  1       
 L  2       
 E  link    
 L  empty   
COLUMNS
    MARKER    'MARKER'                 'INTORG'
    1         OBJ       3
    1         2         3
    MARKER    'MARKER'                 'INTEND'
    2         OBJ       5
    2         1         2
    2         2         2
    2         link      1
    3         OBJ       -1
    3         link      1
    Rg1       1         1
RHS
    RHS1      OBJ       -10
    RHS1      1         12
    RHS1      2         18
    RHS1      link      4
    RHS1      empty     1
BOUNDS
* Note: variable lower bounds are 0 unless specified otherwise
 UP BND1      1         4
 FR BND1      3       
 UP BND1      Rg1       8
ENDATA
