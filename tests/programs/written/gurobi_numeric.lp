\ LP format - for model browsing. Use MPS format to capture full model detail.
Maximize
  3 1 + 5 2 - 3 + 10 Constant
Subject To
 1: 2 2 + Rg1 = 12
 2: 3 1 + 2 2 <= 18
 link: 2 + 3 = 4
 empty: <= 1
Bounds
\ Note: variable lower bounds are 0 unless specified otherwise
 1 <= 4
 3 free
 Rg1 <= 8
 Constant = 1
Generals
 1
End
