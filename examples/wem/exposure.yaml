# Made up. Run it with `gridclear wem exposure examples/wem/exposure.yaml`. Invoices include GST, and are positive
# when payable by the participant.
date: 2021-11-01  # the trading day under way
credit_support: 500000
unpaid_invoices: 7000
prepayments: 22000
stem_invoice: {week_start: 2021-10-21, amount: 7000}
non_stem_invoice: {month: 2021-08, amount: 100000}
capacity:  # a month that is left out has no allocations
  2021-08: {received: 5, made: 0, monthly_price: 10000}
  2021-09: {received: 5, made: 0, monthly_price: 10000}
  2021-10: {received: 5, made: 0, monthly_price: 8000}
