# A retailer backs its load with futures for the last fortnight of a quarter, through to cash settlement.
# The participants and every price are made up.
start: 2022-06-17T00:00
end: 2022-07-07T12:00
participants:
  - id: RETAILER
    credit_support: 5000000
    prudential_margin: 400000
    connection_points:
      - {id: RETAILER-NSW, region: NSW1, mw: -10}
  - {id: CLEARER, kind: clearing}
steps:
  - {at: 2022-06-17T17:00, do: futures_price.set, day: 2022-06-17, contract: BNM2022, price: 300}
  - {at: 2022-06-19T00:00, do: price.set, region: NSW1, end: 2022-06-17T00:05, until: 2022-06-19T00:00, rrp: 290}
  - at: 2022-06-20T10:00
    by: RETAILER
    do: futures.request
    ref: winter
    clearing_participant: CLEARER
    contract: BNM2022
    contracts: 10
    lodgement_price: 300
    start: 2022-06-20
    end: 2022-07-06
  - {at: 2022-06-20T10:30, by: CLEARER, do: futures.confirm, ref: winter, contracts_held: 12}
  - {at: 2022-06-20T17:00, do: futures_price.set, day: 2022-06-20, contract: BNM2022, price: 304}
  - {at: 2022-06-21T17:00, do: futures_price.set, day: 2022-06-21, contract: BNM2022, price: 310}
  - {at: 2022-06-22T17:00, do: futures_price.set, day: 2022-06-22, contract: BNM2022, price: 303}
  - {at: 2022-06-23T12:00, do: price.set, region: NSW1, end: 2022-06-19T00:05, until: 2022-06-23T12:00, rrp: 340}
  # The price has fallen, so the retailer takes back what it need not keep. The highest price is reset to 303.
  - {at: 2022-06-23T12:00, by: RETAILER, do: futures.withdraw}
  - {at: 2022-06-23T17:00, do: futures_price.set, day: 2022-06-23, contract: BNM2022, price: 305.50}
  - {at: 2022-06-26T00:00, do: price.set, region: NSW1, end: 2022-06-23T12:05, until: 2022-06-26T00:00, rrp: 340}
  # Friday's price is late. Monday morning has an alert and no invoice, and nothing is guessed.
  - {at: 2022-06-27T09:30, do: futures_price.set, day: 2022-06-24, contract: BNM2022, price: 306}
  - {at: 2022-06-27T17:00, do: futures_price.set, day: 2022-06-27, contract: BNM2022, price: 305}
  - {at: 2022-06-28T17:00, do: futures_price.set, day: 2022-06-28, contract: BNM2022, price: 305}
  - {at: 2022-06-29T17:00, do: futures_price.set, day: 2022-06-29, contract: BNM2022, price: 306}
  # The formula bills no rise on the last trading day, so it comes as a top-up on the cash settlement day.
  - {at: 2022-06-30T17:00, do: futures_price.set, day: 2022-06-30, contract: BNM2022, price: 308}
  - {at: 2022-07-03T00:00, do: price.set, region: NSW1, end: 2022-06-26T00:05, until: 2022-07-03T00:00, rrp: 320}
  - {at: 2022-07-05T17:00, do: futures_price.set, day: 2022-07-05, contract: BNM2022, price: 308.40}
  - {at: 2022-07-07T12:00, do: price.set, region: NSW1, end: 2022-07-03T00:05, until: 2022-07-07T12:00, rrp: 280}
