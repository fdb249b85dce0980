# gridclear replay examples/feeds.yaml
# Everything here is made up. A retailer's position follows a late price, a revision and then its meter.
market: NEM
start: 2022-06-05T00:00
end: 2022-06-05T12:00
files: [feeds-prices.csv]
participants:
  - id: RETAIL
    credit_support: 100000
    connection_points:
      - {id: LOAD, region: NSW1, mw: -120}
steps:
  # The price that the file lacks arrives late, and then one of the file's is revised.
  - {at: 2022-06-05T01:00, by: operator, do: price.set, region: NSW1, end: 2022-06-05T00:15, rrp: 80}
  - {at: 2022-06-05T02:00, by: operator, do: price.set, region: NSW1, end: 2022-06-05T00:10, rrp: 250.50}
  # A price that is not firm cannot replace that.
  - {at: 2022-06-05T03:00, by: operator, do: price.set, region: NSW1, end: 2022-06-05T00:10, rrp: 9000, firm: false}
  # The meter shows half the estimate in the first half hour.
  - at: 2022-06-05T11:00
    by: operator
    do: file.load
    file: feeds-meter.csv
