# A made-up year of the settlements residue auction. Every name, price and flow is invented.
#   gridclear replay examples/auction.yaml
market: NEM
start: 2025-03-01T00:00
end: 2025-11-01T00:00
parameters:
  auction.units.VICSA: 120  # ten units a tranche
participants:
  - {id: HEDGER, name: A retailer that keeps its units, agreements: [auction]}
  - {id: TRADER, name: A trader that sells at a loss and then fails, agreements: [auction_secondary]}
  - {id: SAWIRES, name: South Australia's transmission business, kind: transmission}
steps:
  - {at: 2025-03-01T09:00, do: auction.appoint_network, participant: SAWIRES, region: SA1}
  # $8,000 of the budget falls on 400 allocations, and $2,000 on 40 cancellations: $20 and $50 a unit.
  - {at: 2025-03-01T09:00, do: auction.set_fees, quarter: 2025Q2, budget: 10000, cancellation_share: 0.2,
     expected_allocated: 400, expected_cancelled: 40}
  - {at: 2025-03-01T09:00, do: auction.schedule, auction: A202503, following: 3}
  - {at: 2025-03-01T09:00, do: auction.register_units, participant: HEDGER, quarter: 2025Q3, category: VICSA,
     tranche: 4, units: 2, price: 7000}

  # March: TRADER buys a strip of two quarters with one linked bid, and outbids HEDGER.
  - at: 2025-03-14T10:00
    by: TRADER
    do: auction.bid
    bids:
      - price: 12000
        legs: [{quarter: 2025Q3, category: VICSA, units: 10}, {quarter: 2025Q4, category: VICSA, units: 10}]
  - at: 2025-03-14T11:00
    by: HEDGER
    do: auction.bid
    bids:
      - {price: 11000, quarter: 2025Q3, category: VICSA, units: 5}
      - {price: 9000, quarter: 2025Q4, category: VICSA, units: 5}

  # June: TRADER offers some below cost. It is refused until it has lodged cash security for the loss.
  - at: 2025-06-12T10:00
    by: TRADER
    do: auction.offer
    offers: &at_a_loss
      - {price: 8000, quarter: 2025Q3, category: VICSA, units: 4}
      - {price: 7000, quarter: 2025Q4, category: VICSA, units: 6}
  - {at: 2025-06-12T11:00, by: TRADER, do: auction.lodge_security, amount: 50000}
  - {at: 2025-06-12T11:05, by: TRADER, do: auction.offer, offers: *at_a_loss}
  - at: 2025-06-13T10:00
    by: HEDGER
    do: auction.bid
    bids:
      - {price: 9500, quarter: 2025Q3, category: VICSA, units: 14}
      - {price: 7500, quarter: 2025Q4, category: VICSA, units: 16}

  # July: both pay for the quarter, and TRADER takes back the security that it no longer needs.
  - {at: 2025-07-22T10:00, by: TRADER, do: auction.withdraw_security, amount: 23000}

  # Throughout, 100 MW flows from Victoria at $60 to South Australia at $70, and 3 MW is lost.
  - {<<: [&flow {do: flow.set, interconnector: V-SA, mw: 100, losses_mw: 3},
          &july {at: 2025-07-27T00:00, end: 2025-06-29T00:05, until: 2025-07-27T00:00}]}
  - {<<: [&vic {do: price.set, region: VIC1, rrp: 60}, *july]}
  - {<<: [&sa {do: price.set, region: SA1, rrp: 70}, *july]}
  - {<<: [*flow, &august {at: 2025-08-24T00:00, end: 2025-07-27T00:05, until: 2025-08-24T00:00}]}
  - {<<: [*vic, *august]}
  - {<<: [*sa, *august]}
  - {<<: [*flow, &september {at: 2025-09-21T00:00, end: 2025-08-24T00:05, until: 2025-09-21T00:00}]}
  - {<<: [*vic, *september]}
  - {<<: [*sa, *september]}
  - {<<: [*flow, &october {at: 2025-10-19T00:00, end: 2025-09-21T00:05, until: 2025-10-19T00:00}]}
  - {<<: [*vic, *october]}
  - {<<: [*sa, *october]}

  # October: TRADER does not pay for the quarter, and is closed out. Its cash meets the loss, but not $500 of fees.
  - {at: 2025-10-10T09:00, by: TRADER, do: auction.withhold}
  - {at: 2025-10-22T09:00, do: auction.close_out, participant: TRADER}
