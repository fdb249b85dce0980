# gridclear replay examples/meters.yaml
# Everything here is made up. A retailer has two customers behind one point, and the price is $100 all day.
start: 2025-06-02T00:00
end: 2025-06-03T00:00
files: [meters-standing.csv, meters-nem12.csv]
participants:
  - id: RETAIL
    credit_support: 100000
    connection_points:
      - {id: SYDNEY, region: NSW1, mw: -0.06}
steps:
  - {at: 2025-06-03T00:00, do: price.set, region: NSW1, end: 2025-06-02T00:05, until: 2025-06-03T00:00, rrp: 100}
