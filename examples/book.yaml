# A made-up retailer and generator on made-up prices. Start your own book from this.
market: NEM
start: 2025-06-01T00:00
end: 2025-06-14T00:00
participants:
  - id: MYRETAIL
    credit_support: 1500000
    prudential_margin: 300000
    agreements: [energy_and_dollar]
    connection_points:
      - {id: MR-NSW, region: NSW1, loss_factor: 1, mw: -24}  # negative: consumption
  - id: MYGEN
    prudential_margin: 0
    agreements: [energy_and_dollar]
    connection_points:
      - {id: MG-NSW, region: NSW1, loss_factor: 1, mw: 24}
steps:
  # $100 for a week, then two hours at $17,500. With real prices, list them under `files` instead.
  - {at: 2025-06-08T00:00, do: price.set, region: NSW1, end: 2025-06-01T00:05, until: 2025-06-08T00:00, rrp: 100}
  - {at: 2025-06-08T02:00, do: price.set, region: NSW1, end: 2025-06-08T00:05, until: 2025-06-08T02:00, rrp: 17500}
  # The generator agrees to move $240,000 back to the retailer.
  - {at: 2025-06-08T02:10, by: MYRETAIL, do: reallocation.submit, ref: cure, values: 5000,
     <<: &cure {credit: MYRETAIL, debit: MYGEN, region: NSW1, agreement: $, day_type: FLAT,
                start: 2025-06-06, end: 2025-06-06}}
  - {at: 2025-06-08T02:20, by: MYGEN, do: reallocation.authorise, ref: cure, total: 240000, <<: *cure}
