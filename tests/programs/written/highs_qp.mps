NAME        pyomo_qp
OBJSENSE
  MAX
ROWS
 N  o       
 G  r_l_glass_
 L  r_u_glass_
 L  c_u_c(1)_
 E  c_e_link_
 E  c_e_ONE_VAR_CONSTANT
COLUMNS
    MARK0000  'MARKER'                 'INTORG'
    x(0_1)    o         3
    x(0_1)    c_u_c(1)_  3
    MARK0001  'MARKER'                 'INTEND'
    b         o         5
    b         r_l_glass_  2
    b         r_u_glass_  2
    b         c_u_c(1)_  2
    b         c_e_link_  1
    s         o         -1
    s         c_e_link_  1
    ONE_VAR_CONSTANT  o         10
    ONE_VAR_CONSTANT  c_e_ONE_VAR_CONSTANT  1
RHS
    RHS_V     r_l_glass_  4
    RHS_V     r_u_glass_  12
    RHS_V     c_u_c(1)_  18
    RHS_V     c_e_link_  4
    RHS_V     c_e_ONE_VAR_CONSTANT  1
BOUNDS
 UI BOUND     x(0_1)    4
 FR BOUND     s       
QUADOBJ
    x(0_1)    x(0_1)    -2
    x(0_1)    b         -1
    b         b         -2
ENDATA
