* Problem:
* Class:      MIP
* Rows:       3
* Columns:    3 (1 integer, 0 binary)
* Non-zeros:  5
* Format:     Free MPS
*
NAME
ROWS
 N R0000000
 E glass
 L cap
 E link
COLUMNS
 M0000001 'MARKER' 'INTORG'
 x[0,1] R0000000 -3 cap 3
 M0000002 'MARKER' 'INTEND'
 b R0000000 -5 link 1
 b cap 2 glass 2
 s R0000000 1 link 1
RHS
 RHS1 R0000000 -10 glass 4
 RHS1 cap 18 link 4
RANGES
 RNG1 glass 8
BOUNDS
 UP BND1 x[0,1] 4
 FR BND1 s
ENDATA
