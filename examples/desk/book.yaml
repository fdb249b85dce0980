# A made-up retailer's last hour of 1 December 2026. The files in from-aemo are made up too, in AEMO's layout.
market: NEM
start: 2026-12-01T23:00
end: 2026-12-02T00:00
participants:
  - id: MYRETAIL  # AEMO's participant id
    credit_support: 1500000
    prudential_margin: 300000
    connection_points:
      - {id: NAAA, region: NSW1, loss_factor: 1, mw: -24}  # AEMO's connection point id
steps:
  - {at: 2026-12-02T00:00, do: price.set, region: NSW1, end: 2026-12-01T23:05, until: 2026-12-02T00:00, rrp: 100}
