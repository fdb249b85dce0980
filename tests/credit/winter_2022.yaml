# Three made-up retailers, alike but for what they do, on AEMO's prices for New South Wales from April to July 2022.
# The test adds the files: those prices, and made-up futures prices.
start: 2022-04-03T00:00
end: 2022-07-31T00:00
auto_calls: true
participants:
  - {id: MEETS, credit_support: 2200000, agreements: [energy_and_dollar],
     connection_points: [{id: M, region: NSW1, mw: -10}]}
  - {id: CARRIED, credit_support: 2200000, connection_points: [{id: C, region: NSW1, mw: -10}]}
  - {id: FAILS, credit_support: 2200000, connection_points: [{id: F, region: NSW1, mw: -10}]}
  - {id: COAL, agreements: [energy_and_dollar], connection_points: [{id: G1, region: NSW1, mw: 19.3}]}
  - {id: GAS, connection_points: [{id: G2, region: NSW1, mw: 7}]}
  - {id: HYDRO, connection_points: [{id: G3, region: NSW1, mw: 3.7}]}
  - {id: CLEARER, kind: clearing}
steps:
  - {at: 2022-04-04T10:00, by: CARRIED, do: futures.request, ref: q2, clearing_participant: CLEARER,
     contract: BNM2022, contracts: 10, lodgement_price: 120, start: 2022-04-04, end: 2022-07-06}
  - {at: 2022-04-04T10:30, by: CLEARER, do: futures.confirm, ref: q2, contracts_held: 10}
  # MEETS and FAILS are called on 4 May. No two of MEETS's three responses would be enough.
  - {at: 2022-05-04T14:00, by: MEETS, do: reallocation.submit, ref: hedge, values: 5,
     <<: &hedge {credit: MEETS, debit: COAL, region: NSW1, agreement: MWh, day_type: FLAT,
                 start: 2022-04-28, end: 2022-09-30, contract_confirmed: true}}
  - {at: 2022-05-04T14:30, by: COAL, do: reallocation.authorise, ref: hedge, total: 240, <<: *hedge}
  - {at: 2022-05-04T16:00, by: MEETS, do: credit_support.lodge, amount: 250000, expiry: 2022-12-31}
  - {at: 2022-05-05T10:30, by: MEETS, do: deposit.pay, amount: 200000}
  - {at: 2022-05-05T12:00, by: FAILS, do: payment.withhold}
  - {at: 2022-05-09T09:00, do: credit_support.draw, participant: FAILS, amount: 1000000}
  - {at: 2022-05-25T00:00, do: participant.suspend, participant: FAILS}
  - {at: 2022-07-20T10:00, by: FAILS, do: payment.pay, amount: 500000.01}
