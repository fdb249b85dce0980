# Made up. Run it with `gridclear wem shortfall examples/wem/shortfall.yaml`.
received: 230000  # the Total Amount
interest: 240  # on the shortfall, up to the levy's payment
creditors:
  REGULATOR: {net_owed: 10000, service_fees: 10000}
  COALCO: {net_owed: 320000, priority_contracts: 20000}
  WINDCO: {net_owed: 100000}
in_default: [THINRETAIL]
metered_mwh:  # one figure a facility; consumption is negative
  COALCO: [5000, -200]
  WINDCO: [1800]
  BIGRETAIL: [-3000]
  THINRETAIL: [-3600]
