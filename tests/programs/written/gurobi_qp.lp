\ LP format - for model browsing. Use MPS format to capture full model detail.
Maximize
  3 x[0,1] + 5 b - s + 10 Constant + [ - 2 x[0,1] ^2 - 2 x[0,1] * b - 2 b ^2
   ] / 2 
Subject To
 glass: 2 b + Rgglass = 12
 cap[0]: 3 x[0,1] + 2 b <= 18
 link: b + s = 4
 empty: <= 1
Bounds
\ Note: variable lower bounds are 0 unless specified otherwise
 x[0,1] <= 4
 s free
 Rgglass <= 8
 Constant = 1
Generals
 x[0,1]
End
