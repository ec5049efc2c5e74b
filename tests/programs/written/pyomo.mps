* Source:     Pyomo MPS Writer
* Format:     Free MPS
*
NAME unknown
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
     x(0_1) o 3
     x(0_1) c_u_c(1)_ 3
     b o 5
     b r_l_glass_ 2
     b r_u_glass_ 2
     b c_u_c(1)_ 2
     b c_e_link_ 1
     s o -1
     s c_e_link_ 1
     ONE_VAR_CONSTANT o 10
     ONE_VAR_CONSTANT c_e_ONE_VAR_CONSTANT 1
RHS
     RHS r_l_glass_ 4
     RHS r_u_glass_ 12
     RHS c_u_c(1)_ 18
     RHS c_e_link_ 4
     RHS c_e_ONE_VAR_CONSTANT 1
BOUNDS
 LI BOUND x(0_1) 0
 UI BOUND x(0_1) 4
 LO BOUND b 0
 FR BOUND s
ENDATA
