\ File written by HiGHS .lp file handler
max
 obj: +3 1 +5 2 -1 s  +10
st
 glasslo: +2 2 >= +4
 glassup: +2 2 <= +12
 7: +3 1 +2 2 <= +18
 link: +1 2 +1 s = +4
bounds
 1 <= 4
 s free
bin
gen
 1
semi
end
