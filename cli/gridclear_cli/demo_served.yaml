# What `gridclear demo --serve` adds to demo.yaml. The replay stops at this `end`, and the market goes on live.
end: 2030-06-19T12:00
participants:
  - {id: HARBOUR, name: A futures clearing participant, kind: clearing}
steps:
  - {at: 2030-06-02T08:00, do: credit_limit.determine, participant: STEADY}
  - {at: 2030-06-02T08:00, do: prudential_margin.set, participant: SMELTER, amount: 2400000}
  - {at: 2030-06-02T08:00, do: agreement.sign, participant: SMELTER, agreement: energy_and_dollar}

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

  # In the west, a generator allocates capacity credits to a retailer.
  - {at: 2030-06-02T10:00, do: participant.register, id: COLLIE, name: A western generator, market: WEM}
  - {at: 2030-06-02T10:00, do: participant.register, id: SWANRETAIL, name: A western retailer, market: WEM}
  - {at: 2030-06-02T10:00, do: credit_support.lodge, participant: COLLIE, amount: 500000}
  - {at: 2030-06-02T10:00, do: credit_support.lodge, participant: SWANRETAIL, amount: 3000000}
  - {at: 2030-06-02T10:00, do: wem.facility.register, id: COLLIE_G1, participant: COLLIE, kind: generator, mw: 40}
  - {at: 2030-06-02T10:00, do: wem.facility.register, id: SWAN_HOMES, participant: SWANRETAIL, kind: load, mw: -40}
  - {at: 2030-06-02T10:00, do: wem.price.set, day: 2030-06-02, until: 2030-08-31, price: 72}
  - {at: 2030-06-02T10:00, do: wem.capacity_price.set, year: 2029, price: 120000}
  - {at: 2030-06-02T10:00, do: wem.capacity_rates.set, day: 2030-06-02, until: 2030-08-31, targeted: 330, shared: 0}
  - {at: 2030-06-02T10:00, do: wem.credits.set, participant: COLLIE, credits: 60}
  - {at: 2030-06-02T10:00, do: wem.ircr.set, participant: SWANRETAIL, month: 2030-06, until: 2030-08, mw: 50}
  - {at: 2030-06-02T10:00, do: wem.stem.trade, seller: COLLIE, buyer: SWANRETAIL, day: 2030-06-02, until: 2030-08-31,
     mwh: 8, price: 68}
  - {at: 2030-06-05T12:00, by: COLLIE, do: wem.allocation.submit, ref: A1, customer: SWANRETAIL, month: 2030-06, credits: 30}
  - {at: 2030-06-19T11:00, by: COLLIE, do: wem.allocation.submit, customer: SWANRETAIL, month: 2030-06, credits: 12.5}

  # One residue auction has cleared, and the next is open.
  - {at: 2030-06-03T09:00, do: agreement.sign, participant: STEADY, agreement: auction_secondary}
  - {at: 2030-06-03T09:00, do: agreement.sign, participant: RIDGEPOWER, agreement: auction_secondary}
  - {at: 2030-06-03T09:00, do: auction.schedule, auction: A203006, opens: 2030-06-03T09:00, closes: 2030-06-14T14:00}
  - {at: 2030-06-03T09:00, do: auction.schedule, auction: A203009}
  - at: 2030-06-12T10:00
    by: STEADY
    do: auction.bid
    bids:
      - {quarter: 2031Q1, category: VICNSW, units: 25, price: 14200}
      - {quarter: 2031Q1, category: VICNSW, units: 40, price: 11800}
      - {quarter: 2031Q1, category: VICNSW, units: 60, price: 7400}
      - {quarter: 2031Q1, category: QLDNSW, units: 70, price: 9100}
  - at: 2030-06-13T15:00
    by: RIDGEPOWER
    do: auction.bid
    bids:
      - {quarter: 2031Q1, category: VICNSW, units: 30, price: 12900}
      - {quarter: 2031Q1, category: VICNSW, units: 50, price: 9650}
      - {quarter: 2031Q1, category: VICNSW, units: 45, price: 4100}
      - {quarter: 2031Q1, category: QLDNSW, units: 60, price: 6300}
  - {at: 2030-06-18T11:00, by: STEADY, do: auction.lodge_security, amount: 150000}
  - {at: 2030-06-18T11:05, by: STEADY, do: auction.offer, offers: [{quarter: 2031Q1, category: VICNSW, units: 10, price: 9000}]}
  - at: 2030-06-19T09:00
    by: RIDGEPOWER
    do: auction.bid
    bids:
      - {quarter: 2031Q1, category: VICNSW, units: 140, price: 10750}
