# For `gridclear futures margins`. The prices are made up.
lodgement_price: 200
contracts: 5
mwh_per_contract: 2208
settlement_prices:
  2022-08-01: 204
  2022-08-02: 199.75
  2022-08-03: 212.50
  2022-08-04: 206
  2022-08-05: 210
withdrawals: [2022-08-04]
