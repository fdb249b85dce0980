# A made-up trader's units, for `gridclear auction margin`.
cash_security: 20000
next_quarter: 2030Q3  # the next to be settled
holdings:
  - quarter: 2030Q4
    category: VICSA
    allocated: [{tranche: 2, units: 10, price: 9000}, {tranche: 5, units: 10, price: 11000}]
    cancelled: [{tranche: 8, units: 5, price: 8000}]
    offered: [{tranche: 11, units: 4, price: 7500}]
  - quarter: 2031Q1
    category: NSWQLD
    allocated: [{tranche: 1, units: 6, price: 15000}]
    cancelled: [{tranche: 4, units: 3, price: 17000}]
