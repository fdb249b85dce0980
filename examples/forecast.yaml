# A retailer's chance of a call, on five weeks of made-up prices with three spiky evenings. See docs/forecast.md.
start: 2030-06-02T00:00
end: 2030-06-03T09:00
participants:
  - {id: RETAILER, credit_support: 6500000, prudential_margin: 1000000,
     connection_points: [{id: LOAD, region: NSW1, mw: -100}]}
steps:
  - &price {at: 2030-06-03T09:00, do: price.set, region: NSW1, rrp: 90, end: 2030-04-28T00:05, until: 2030-06-03T09:00}
  - {<<: *price, rrp: 140, end: 2030-05-13T00:05, until: 2030-05-19T00:00}
  - {<<: *price, rrp: 2500, end: 2030-05-02T17:05, until: 2030-05-02T19:00}
  - {<<: *price, rrp: 6000, end: 2030-05-15T17:05, until: 2030-05-15T19:00}
  - {<<: *price, rrp: 9000, end: 2030-05-16T17:05, until: 2030-05-16T19:00}
