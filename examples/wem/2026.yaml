# One retailer's own book under the weekly rules. Every figure is made up.
market: WEM
start: 2026-11-01T08:00
end: 2026-12-04T08:00
parameters: {wem.market_fee_rate: 1.5, wem.regulator_fee_rate: 0.2, wem.coordinator_fee_rate: 0.1}
participants:
  - {id: SWAN, credit_support: 2000000, facilities: [{id: SWAN_HOMES, kind: load, mw: -10}]}
steps:
  - {at: 2026-11-01T08:00, do: wem.price.set, day: 2026-11-01, until: 2026-12-31, price: 80}
  - {at: 2026-11-01T08:00, do: wem.contract.set, buyer: SWAN, day: 2026-11-01, until: 2026-12-31, mwh: 3}

  # What the market operator publishes stands in for everyone else's meters and credits.
  - {at: 2026-11-01T08:00, do: wem.capacity_price.set, year: 2026, price: 216000, credits: 4600}
  - {at: 2026-11-01T08:00, do: wem.capacity_rates.set, day: 2026-11-01, until: 2026-12-31, targeted: 570, shared: 40}
  - {at: 2026-11-01T08:00, do: wem.ratios.set, month: 2026-11, until: 2026-12, ntdl: 1.1, tdl: 1.25, total: 0.96}
  - at: 2026-11-01T08:00
    do: wem.peaks.set
    intervals: [2026-01-19T17:30, 2026-01-19T18:00, 2026-01-19T18:30, 2026-01-20T17:30, 2026-01-20T18:00,
                2026-01-20T18:30, 2026-02-02T17:30, 2026-02-02T18:00, 2026-02-02T18:30, 2026-02-03T17:30,
                2026-02-03T18:00, 2026-02-03T18:30]
