# What `gridclear demo --serve` adds to demo.yaml. The replay stops at this `end`, and the market goes on live.
end: 2030-06-19T12:00
participants:
  - {id: HARBOUR, name: A futures clearing participant, kind: clearing}
steps:
  - {at: 2030-06-02T08:00, do: credit_limit.determine, participant: STEADY}
  - {at: 2030-06-02T08:00, do: prudential_margin.set, participant: SMELTER, amount: 2400000}

  # The smelter backs part of its load with futures.
  - {at: 2030-06-07T17:00, do: futures_price.set, day: 2030-06-07, contract: BQM2030, price: 104}
  - {at: 2030-06-10T17:00, do: futures_price.set, day: 2030-06-10, contract: BQM2030, price: 104}
  - {at: 2030-06-11T10:00, by: SMELTER, do: futures.request, ref: winter, clearing_participant: HARBOUR,
     contract: BQM2030, contracts: 5, lodgement_price: 104, start: 2030-06-11, end: 2030-06-30}
  - {at: 2030-06-11T10:30, by: HARBOUR, do: futures.confirm, ref: winter, contracts_held: 5}
  - {at: 2030-06-11T17:00, do: futures_price.set, day: 2030-06-11, contract: BQM2030, price: 105.50}
  - {at: 2030-06-12T17:00, do: futures_price.set, day: 2030-06-12, contract: BQM2030, price: 131}
  - {at: 2030-06-13T17:00, do: futures_price.set, day: 2030-06-13, contract: BQM2030, price: 148.25}
  - {at: 2030-06-14T17:00, do: futures_price.set, day: 2030-06-14, contract: BQM2030, price: 144}
  - {at: 2030-06-17T17:00, do: futures_price.set, day: 2030-06-17, contract: BQM2030, price: 162}
  - {at: 2030-06-18T17:00, do: futures_price.set, day: 2030-06-18, contract: BQM2030, price: 158.50}
  - {at: 2030-06-19T11:30, do: call.issue, participant: SMELTER}

  # A request waits for RIDGEPOWER. BRIGHTSIDE can read out the details that it must key again.
  - {at: 2030-06-19T10:00, by: BRIGHTSIDE, do: reallocation.submit, values: 20, credit: BRIGHTSIDE, debit: RIDGEPOWER,
     region: NSW1, agreement: MWh, day_type: FLAT, start: 2030-06-17, end: 2030-06-30, contract_confirmed: true}
