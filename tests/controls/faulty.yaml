# A made-up market with several faults that release 0.1.0 allowed. faulty.backup.xz is this, replayed by that release.
start: 2027-06-06T00:00
end: 2027-06-25T12:00
parameters: {auto_pay: false}
participants:
  - {id: CLAIMS, credit_support: 900000, prudential_margin: 0, connection_points: [{id: C1, region: NSW1, mw: -1}]}
  - {id: BOUNCED, prudential_margin: 0}
  - {id: EARLY, prudential_margin: 0}
  - {id: BLIND, prudential_margin: 0, connection_points: [{id: B1, region: NSW1}]}
  - {id: SHELL, prudential_margin: 0, agreements: [energy_and_dollar]}
  - {id: FRIEND, prudential_margin: 0, agreements: [energy_and_dollar]}
  - {id: HEDGED, credit_support: 900000, prudential_margin: 0}
  - {id: NIGHT, credit_support: 900000, connection_points: [{id: N1, region: NSW1, mw: [-9, -9, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0,
     0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]}]}
  - {id: THIN, credit_support: 100000, connection_points: [{id: T1, region: NSW1, mw: -1}]}
  - {id: CLR, kind: clearing}
steps:
  - {at: 2027-06-07T09:00, do: deposit.pay, participant: BOUNCED, amount: 700}
  - {at: 2027-06-07T09:05, do: ledger.reverse, posting: 1, reason: It never came}
  - {at: 2027-06-07T09:10, by: EARLY, do: deposit.pay, amount: 300, period_start: 2027-05-23}
  - {at: 2027-06-07T09:11, do: credit_support.lodge, participant: THIN, ref: G, amount: 70000}
  - {at: 2027-06-07T09:12, do: credit_support.return, participant: THIN, ref: G}
  - {at: 2027-06-07T09:15, by: CLAIMS, do: payment.withhold, pays: 1000000}
  - {at: 2027-06-22T09:00, do: price.set, region: NSW1, end: 2027-06-06T00:05, until: 2027-06-22T09:00, rrp: 100}
  - {at: 2027-06-23T09:00, do: futures_price.set, day: 2027-06-22, contract: BNM2027, price: 100}
  - {at: 2027-06-23T10:00, by: HEDGED, do: futures.request, ref: f, clearing_participant: CLR, contract: BNM2027,
     contracts: 1, lodgement_price: 100, start: 2027-06-23, end: 2027-06-30}
  - {at: 2027-06-23T10:10, by: CLR, do: futures.confirm, ref: f, contracts_held: 1}
  - {at: 2027-06-23T11:00, do: futures_price.set, day: 2027-06-22, contract: PNM2027, price: 100}
  - {at: 2027-06-23T11:00, by: NIGHT, do: futures.request, ref: p, clearing_participant: CLR, contract: PNM2027,
     contracts: 1, mwh_per_contract: 945, lodgement_price: 100, start: 2027-06-23, end: 2027-06-30}
  - {at: 2027-06-23T11:10, by: CLR, do: futures.confirm, ref: p, contracts_held: 1}
  - {at: 2027-06-23T17:00, do: futures_price.set, day: 2027-06-23, contract: BNM2027, price: 1020}
  - {at: 2027-06-24T12:00, do: futures_price.set, day: 2027-06-23, contract: BNM2027, price: 102}
  - {at: 2027-06-25T10:00, by: FRIEND, do: reallocation.submit, ref: r, values: 1000, <<: &r {credit: FRIEND, debit: SHELL,
     region: NSW1, agreement: $, day_type: FLAT, start: 2027-06-27, end: 2027-06-27, contract_confirmed: true}}
  - {at: 2027-06-25T10:05, by: SHELL, do: reallocation.authorise, ref: r, total: 48000, <<: *r}
