\ File written by HiGHS .lp file handler
max
 obj: +3 x(0_1) +5 b -1 s +10 ONE_VAR_CONSTANT + [ -2 x(0_1) * x(0_1) -2 x(0_1) * b -2 b * b  ]/2 
st
 r_l_glass_: +2 b >= +4
 r_u_glass_: +2 b <= +12
 c_u_c(1)_: +3 x(0_1) +2 b <= +18
 c_e_link_: +1 b +1 s = +4
 c_e_ONE_VAR_CONSTANT: +1 ONE_VAR_CONSTANT = +1
bounds
 x(0_1) <= 4
 s free
bin
gen
 x(0_1)
semi
end
