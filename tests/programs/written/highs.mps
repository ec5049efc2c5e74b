NAME        
OBJSENSE
  MAX
ROWS
 N  Obj     
 L  glass   
 L  7       
 E  link    
COLUMNS
    MARK0000  'MARKER'                 'INTORG'
    1         Obj       3
    1         7         3
    MARK0001  'MARKER'                 'INTEND'
    2         Obj       5
    2         glass     2
    2         7         2
    2         link      1
    s         Obj       -1
    s         link      1
RHS
    RHS_V     Obj       -10
    RHS_V     glass     12
    RHS_V     7         18
    RHS_V     link      4
RANGES
    RANGE     glass     8
BOUNDS
 UI BOUND     1         4
 FR BOUND     s       
ENDATA
