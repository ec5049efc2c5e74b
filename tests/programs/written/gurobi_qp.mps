NAME 
OBJSENSE MAX
ROWS
 N  OBJ
 E  glass   
 L  cap[0]  
 E  link    
 L  empty   
COLUMNS
    MARKER    'MARKER'                 'INTORG'
    x[0,1]    OBJ       3
    x[0,1]    cap[0]    3
    MARKER    'MARKER'                 'INTEND'
    b         OBJ       5
    b         glass     2
    b         cap[0]    2
    b         link      1
    s         OBJ       -1
    s         link      1
    Rgglass   glass     1
RHS
    RHS1      OBJ       -10
    RHS1      glass     12
    RHS1      cap[0]    18
    RHS1      link      4
    RHS1      empty     1
BOUNDS
* Note: variable lower bounds are 0 unless specified otherwise
 UP BND1      x[0,1]    4
 FR BND1      s       
 UP BND1      Rgglass   8
QUADOBJ
    x[0,1]    x[0,1]    -2
    x[0,1]    b         -1
    b         b         -2
ENDATA
