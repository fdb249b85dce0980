# A made-up Western Australian market over the financial year 2021-22, and the August after it.
# Every name and figure is invented. Times are AWST. Run it with `gridclear replay examples/wem.yaml`.
market: WEM
start: 2021-07-01T08:00
end: 2022-09-01T08:00
parameters:
  wem.bank_bill_rate: 0.0365  # $1 a day on $10,000
participants:
  - id: COALCO
    credit_support: 500000
    capacity_credits: 120
    facilities: [{id: COAL_G1, kind: generator, mw: 70}]
  - id: WINDCO
    credit_support: 500000
    capacity_credits: 30
    facilities: [{id: WIND_WF1, kind: generator, mw: 30}]
  - id: BIGRETAIL
    credit_support: 16000000
    facilities: [{id: BIG_HOMES, kind: load, mw: -60}]
  - id: SMELTER
    credit_support: 100000
    facilities: [{id: SMELTER_POTS, kind: load, temperature_dependent: false, mw: -20}]
  - id: THINRETAIL
    credit_support: 200000
    facilities: [{id: THIN_SHOPS, kind: load, mw: -20}]
steps:
  # Prices and demand, from the hot season that the first IRCRs need.
  - {at: 2021-07-01T08:00, do: wem.price.set, day: 2019-12-01, until: 2022-08-31, price: 50, demand: 100}
  - {at: 2021-07-01T08:00, do: wem.capacity_price.set, year: 2020, price: 120000}
  - {at: 2021-07-01T08:00, do: wem.capacity_price.set, year: 2021, price: 120000}
  - {at: 2021-07-01T08:00, do: wem.requirement.set, year: 2020, requirement_mw: 150, forecast_peak_mw: 120}
  - {at: 2021-07-01T08:00, do: wem.requirement.set, year: 2021, requirement_mw: 150, forecast_peak_mw: 120}
  - {at: 2021-07-01T08:00, do: wem.contract.set, seller: COALCO, buyer: BIGRETAIL, day: 2021-07-01, until: 2022-08-31, mwh: 10}
  - {at: 2021-07-01T08:00, do: wem.stem.trade, seller: WINDCO, buyer: SMELTER, day: 2021-07-01, until: 2022-08-31, mwh: 10, price: 60}

  # COALCO allocates 30 and 90 credits for August, loses 20 of its 120, and does not amend: they become 25 and 75.
  - {at: 2021-07-20T10:00, by: COALCO, do: wem.allocation.submit, ref: A1, customer: THINRETAIL, month: 2021-08, credits: 30}
  - {at: 2021-07-20T10:00, by: COALCO, do: wem.allocation.submit, ref: A2, customer: BIGRETAIL, month: 2021-08, credits: 90}
  - {at: 2021-07-20T10:00, by: COALCO, do: wem.allocation.submit, ref: A3, customer: SMELTER, month: 2021-08, credits: 1}
  - {at: 2021-07-21T10:00, by: THINRETAIL, do: wem.allocation.accept, ref: A1}
  - {at: 2021-07-21T10:00, by: BIGRETAIL, do: wem.allocation.accept, ref: A2}
  - {at: 2021-07-26T10:00, do: wem.credits.set, participant: COALCO, month: 2021-08, until: 2021-08, credits: 100}

  # September's invoice has a service fee and a contract, both of which rank first in a default.
  - {at: 2021-10-05T10:00, do: wem.charge.add, participant: BIGRETAIL, month: 2021-09, kind: operator_fee, amount: -20000}
  - {at: 2021-10-05T10:00, do: wem.charge.add, participant: BIGRETAIL, month: 2021-09, kind: ancillary_services, amount: -50000}
  - {at: 2021-10-05T10:00, do: wem.charge.add, participant: WINDCO, month: 2021-09, kind: ancillary_service_contract, amount: 50000}

  # THINRETAIL misses September's invoice on 10 November, and pays part of it two days later.
  - {at: 2021-11-01T10:00, by: THINRETAIL, do: wem.payment.withhold, segment: non_stem, day: 2021-09-01}
  - {at: 2021-11-12T11:00, by: THINRETAIL, do: wem.payment.pay, amount: 300000}
  # SMELTER misses a STEM invoice on 16 November, while the first default is still open, and pays it on 1 December.
  - {at: 2021-11-15T10:00, by: SMELTER, do: wem.payment.withhold, segment: stem, day: 2021-11-04}
  - {at: 2021-12-01T11:00, by: SMELTER, do: wem.payment.pay}
  # WINDCO does not pay the first levy, and has no credit support left to draw. It pays in January.
  - {at: 2021-07-02T10:00, do: credit_support.return, participant: WINDCO, ref: CS1}
  - {at: 2021-11-19T10:00, by: WINDCO, do: wem.payment.withhold, segment: levy}
  - {at: 2021-11-23T10:00, by: WINDCO, do: wem.payment.resume}
  - {at: 2022-01-17T11:00, by: WINDCO, do: wem.payment.pay}
  # THINRETAIL's administrator pays some more in March, which is refunded to those who paid the levy.
  - {at: 2022-03-15T11:00, by: THINRETAIL, do: wem.payment.pay, amount: 100000}

  # BIGRETAIL gains a load in January, so the year's MWh differ from September's when the levies are shared again.
  - {at: 2021-12-20T10:00, do: wem.facility.register, id: BIG_MINE, participant: BIGRETAIL, kind: load, mw: -10, start: 2022-01-01}
  - {at: 2021-12-20T10:00, do: wem.facility.register, id: COAL_G1, participant: COALCO, kind: generator, mw: 80, start: 2022-01-01}
