# A made-up market in a made-up price crisis. `gridclear demo` generates prices.csv.
market: NEM
start: 2030-06-02T00:00
end: 2030-06-22T00:00
files: [prices.csv]
participants:
  - id: BRIGHTSIDE
    name: A retailer with a thin hedge
    credit_support: 11000000
    prudential_margin: 2000000
    agreements: [energy_and_dollar]
    connection_points:
      - {id: BS-NSW, region: NSW1, loss_factor: 1.004, demand_share: 0.012}
  - id: STEADY
    name: A retailer with a swap and a cap
    credit_support: 9000000
    prudential_margin: 1500000
    agreements: [energy_and_dollar, swap_and_option]
    connection_points:
      - {id: ST-VIC, region: VIC1, loss_factor: 1.002, mw: -70}
      - {id: ST-QLD, region: QLD1, loss_factor: 1.011, mw: -30}
  - id: SMELTER
    name: A large load with no hedge
    credit_support: 7000000
    prudential_margin: 1000000
    connection_points:
      - {id: SM-QLD, region: QLD1, loss_factor: 1.008, mw: -45}
  - id: RIDGEPOWER
    name: A generator
    prudential_margin: 0
    agreements: [energy_and_dollar, swap_and_option]
    connection_points:
      - {id: RP-NSW, region: NSW1, loss_factor: 0.972, mw: 150}
      - {id: RP-VIC, region: VIC1, loss_factor: 0.965, mw: 90}
steps:
  - {at: 2030-06-02T09:00, by: STEADY, do: reallocation.submit, ref: swap, values: 35, strike: 95,
     <<: &swap {credit: STEADY, debit: RIDGEPOWER, region: VIC1, agreement: SWAP, day_type: FLAT,
                start: 2030-06-03, end: 2030-09-30, contract_confirmed: true}}
  - {at: 2030-06-02T09:20, by: RIDGEPOWER, do: reallocation.authorise, ref: swap, total: 1680, <<: *swap}
  - {at: 2030-06-02T10:00, by: STEADY, do: reallocation.submit, ref: cap, values: 15, strike: 300,
     <<: &cap {credit: STEADY, debit: RIDGEPOWER, region: QLD1, agreement: CAP, day_type: FLAT,
               start: 2030-06-03, end: 2030-09-30, contract_confirmed: true}}
  - {at: 2030-06-02T10:10, by: RIDGEPOWER, do: reallocation.authorise, ref: cap, total: 720, <<: *cap}
  # The first authorisation keys the wrong total.
  - {at: 2030-06-04T11:00, by: BRIGHTSIDE, do: reallocation.submit, ref: hedge, values: 10,
     <<: &hedge {credit: BRIGHTSIDE, debit: RIDGEPOWER, region: NSW1, agreement: MWh, day_type: BUSINESS,
                 start: 2030-06-05, end: 2030-09-30, contract_confirmed: true}}
  - {at: 2030-06-04T11:15, by: RIDGEPOWER, do: reallocation.authorise, ref: hedge, total: 840, <<: *hedge}
  - {at: 2030-06-04T11:20, by: RIDGEPOWER, do: reallocation.authorise, ref: hedge, total: 480, <<: *hedge}
  # In the crisis, BRIGHTSIDE asks STEADY for more than STEADY can carry. Then it turns to the generator, and to cash.
  - {at: 2030-06-18T09:00, by: BRIGHTSIDE, do: reallocation.submit, ref: favour, values: 125000,
     <<: &favour {credit: BRIGHTSIDE, debit: STEADY, region: NSW1, agreement: $, day_type: FLAT,
                  start: 2030-06-14, end: 2030-06-14}}
  - {at: 2030-06-18T09:30, by: STEADY, do: reallocation.authorise, ref: favour, total: 6000000, <<: *favour}
  - {at: 2030-06-18T10:00, by: BRIGHTSIDE, do: reallocation.submit, ref: cure, values: 75000,
     <<: &cure {credit: BRIGHTSIDE, debit: RIDGEPOWER, region: NSW1, agreement: $, day_type: FLAT,
                start: 2030-06-14, end: 2030-06-14}}
  - {at: 2030-06-18T10:20, by: RIDGEPOWER, do: reallocation.authorise, ref: cure, total: 3600000, <<: *cure}
  - {at: 2030-06-18T10:45, by: BRIGHTSIDE, do: deposit.pay, amount: 4000000}
