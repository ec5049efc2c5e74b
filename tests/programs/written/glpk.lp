\* Problem: Unknown *\

Minimize
 obj: - 3 x(0,1) - 5 b + s
\* constant term = -10 *\

Subject To
 glass: + 2 b - ~r_1 = 4
 cap: + 2 b + 3 x(0,1) <= 18
 link: + s + b = 4

Bounds
 0 <= ~r_1 <= 8
 0 <= x(0,1) <= 4
 s free

Generals
 x(0,1)

End
