# Maximum units are dated by the first day of the quarter whose residue they share.
auction.units.NSWQLD:
  <<: &units
    about: The category's maximum units. Each earns that fraction of its residue for a quarter.
    source: AEMO's maximum number of units and proportions
    kind: integer
  values: {1998-01-01: 550, 2027-04-01: 750}
auction.units.QLDNSW:
  <<: *units
  values: {1998-01-01: 1200, 2027-04-01: 1300}
auction.units.VICNSW:
  <<: *units
  value: 1500
auction.units.NSWVIC:
  <<: *units
  value: 1300
auction.units.VICSA:
  <<: *units
  value: 880
auction.units.SAVIC:
  <<: *units
  value: 770
auction.units.VICTAS:
  <<: *units
  values: {1998-01-01: 0, 2026-07-01: 500}
auction.units.TASVIC:
  <<: *units
  values: {1998-01-01: 0, 2026-07-01: 500}
auction.units.NSWSA: &energy_connect
  <<: *units
  source: gridclear; load AEMO's AUCTION_IC_ALLOCATIONS table for the real number
  assumed: true
  values: {1998-01-01: 0, 2026-10-01: 800}
auction.units.SANSW: *energy_connect

# A share that is loaded from AEMO's table applies instead, unless one of these starts after it.
auction.loss_share.NSW1-QLD1:
  <<: &loss_share
    about: The part of the link's losses that falls on its from-region.
    source: AEMO's INTERCONNECTORCONSTRAINT table; those of 2025 are solved from its published losses
    minimum: 0
    maximum: 1
  values: {2019-07-01: 0.56, 2020-07-01: 0.43, 2021-07-01: 0.53, 2022-07-01: 0.54,
           2023-07-01: 0.62, 2024-07-01: 0.63, 2025-07-01: 0.68}
auction.loss_share.N-Q-MNSP1:
  <<: *loss_share
  values: {2019-07-01: 0.54, 2020-07-01: 0.48, 2021-07-01: 0.53, 2022-07-01: 0.59,
           2023-07-01: 0.60, 2024-07-01: 0.70, 2025-07-01: 0.66}
auction.loss_share.VIC1-NSW1:
  <<: *loss_share
  values: {2019-07-01: 0.54, 2020-07-01: 0.41, 2021-07-01: 0.34, 2022-07-01: 0.28,
           2023-07-01: 0.54, 2024-07-01: 0.36, 2025-07-01: 0.66}
auction.loss_share.V-SA:
  <<: *loss_share
  values: {2019-07-01: 0.73, 2020-07-01: 0.74, 2021-07-01: 0.66, 2022-07-01: 0.79,
           2023-07-01: 0.68, 2024-07-01: 0.67, 2025-07-01: 0.82}
auction.loss_share.V-S-MNSP1:
  <<: *loss_share
  values: {2019-07-01: 0.73, 2020-07-01: 0.73, 2021-07-01: 0.72, 2022-07-01: 0.57,
           2023-07-01: 0.66, 2024-07-01: 0.70, 2025-07-01: 0.89}
auction.loss_share.T-V-MNSP1: &unknown_share
  <<: *loss_share
  source: gridclear; load AEMO's INTERCONNECTORCONSTRAINT table for the real one
  assumed: true
  value: 0.5
auction.loss_share.NSW1-SA1: *unknown_share

auction.loop_netting:
  about: Whether the residue among New South Wales, Victoria and South Australia is pooled, and shared by net trade.
  source: AEMC rule ERC0386; the date is AEMO's plan of May 2026, known at second hand
  assumed: true
  kind: flag
  values: {1998-01-01: false, 2026-11-01: true}
auction.loop_demand.NSW1:
  <<: &loop_demand
    about: The region's demand, in any unit. The loop residue that no category gets is shared in this proportion.
    source: each region's percentage of the three's demand in AEMO's price files, April to July 2022
    assumed: true
    minimum: 0.000001
  value: 55
auction.loop_demand.VIC1:
  <<: *loop_demand
  value: 35
auction.loop_demand.SA1:
  <<: *loop_demand
  value: 10

auction.secondary_trading:
  about: Whether units may be offered in an auction that closes on this day.
  source: AEMO's Auction Rules of 1 October 2019
  kind: flag
  values: {1998-01-01: false, 2019-10-01: true}
auction.closing_day:
  about: An auction closes on this day of its month, or the next business day, unless it is given a time.
  source: inferred from AEMO's June 2025 auction
  assumed: true
  kind: integer
  minimum: 1
  maximum: 25
  value: 15
auction.closing_time:
  about: When an auction closes, in market time.
  source: inferred from AEMO's June 2025 auction
  assumed: true
  kind: time
  value: "14:00"
auction.most_entries:
  about: The most bids, and the most offers, that a participant may have in one auction.
  source: gridclear
  assumed: true
  kind: integer
  minimum: 1
  value: 2000
auction.exposure:
  about: Whether the aggregate of clause 7.3(d)(iv) is taken over losses, or over trading positions as printed and then negated.
  source: Auction Rules 7.3(d)(iv), draft of November 2018
  assumed: true
  kind: choice
  choices: [losses, as_printed]
  value: losses
auction.return_security:
  about: Whether cash security that is not needed goes back at each quarterly settlement, without being asked for.
  source: AEMO's SRA_FINANCIAL_AUC_MARGIN table
  kind: flag
  value: false
auction.interest_rate:
  about: The yearly rate of simple interest on cash security, on 365 days. It is paid when the cash goes back. Set your own.
  source: AEMO's SRA_FINANCIAL_AUC_MARGIN table has the interest, but not its rate
  assumed: true
  minimum: 0
  maximum: 1
  value: 0
auction.payment_day:
  about: Units are paid for on this business day of their quarter.
  source: inferred from AEMO's auction calendar
  kind: integer
  minimum: 2
  maximum: 55
  value: 14
auction.minimum_per_unit:
  about: After a quarter, each unit's distributions net of fees are topped up to this many dollars.
  source: AEMO's minimum payment; that it is net of fees is assumed
  assumed: true
  minimum: 0
  maximum: 1000000
  value: 10
