\* shop *\
Maximize
OBJ: 5 b - s + 3 x_0,1_
Subject To
_C1: 2 b + 3 x_0,1_ <= 18
glass: 2 b <= 12
link: b + s = 4
Bounds
 s free
 0 <= x_0,1_ <= 4
Generals
x_0,1_
End
