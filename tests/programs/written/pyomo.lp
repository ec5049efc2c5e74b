\* Source Pyomo model name=unknown *\

max 
o:
+10 ONE_VAR_CONSTANT
+3 x(0_1)
+5 b
-1 s

s.t.

r_l_glass_:
+2 b
>= 4

r_u_glass_:
+2 b
<= 12

c_u_c(1)_:
+3 x(0_1)
+2 b
<= 18

c_e_link_:
+1 b
+1 s
= 4

bounds
   1 <= ONE_VAR_CONSTANT <= 1
   0 <= x(0_1) <= 4
   0 <= b <= +inf
   -inf <= s <= +inf
general
  x(0_1)
end
