# Two retailers in a price spike. One sees its call coming and meets it; the other defaults and is suspended.
# The participants and every price are made up.
start: 2030-06-02T00:00
end: 2030-06-25T00:00
auto_calls: true
participants:
  - id: CAREFUL
    credit_support: 2000000
    agreements: [energy_and_dollar]
    connection_points:
      - {id: CAREFUL-NSW, region: NSW1, mw: -10}
  - id: RECKLESS
    credit_support: 1000000
    connection_points:
      - {id: RECKLESS-NSW, region: NSW1, mw: -10}
  - id: COAL
    agreements: [energy_and_dollar]
    connection_points:
      - {id: COAL-NSW, region: NSW1, mw: 14}
  - id: HYDRO
    connection_points:
      - {id: HYDRO-NSW, region: NSW1, mw: 6}
steps:
  - {at: 2030-06-04T00:00, do: price.set, region: NSW1, end: 2030-06-02T00:05, until: 2030-06-04T00:00, rrp: 100}
  # What would eight hours at the price cap do, and what would a deposit do about it?
  - {at: 2030-06-04T00:00, by: CAREFUL, do: position.forecast, price: 100, cap_hours: 8, until: 2030-06-06T00:00}
  - {at: 2030-06-04T00:00, by: CAREFUL, do: position.what_if, deposit: 500000}
  # It happens. The 11:30 assessment calls on both retailers.
  - {at: 2030-06-04T08:00, do: price.set, region: NSW1, end: 2030-06-04T00:05, until: 2030-06-04T08:00, rrp: 20000}
  - {at: 2030-06-04T11:00, do: price.set, region: NSW1, end: 2030-06-04T08:05, until: 2030-06-04T11:00, rrp: 100}
  - {at: 2030-06-04T12:00, by: CAREFUL, do: call.cures}
  # CAREFUL meets its call with a guarantee, a reallocation and a deposit.
  - {at: 2030-06-04T14:00, by: CAREFUL, do: credit_support.lodge, amount: 800000, expiry: 2030-12-31}
  - {at: 2030-06-04T15:00, by: CAREFUL, do: reallocation.submit, ref: cure, values: 10000,
     <<: &cure {credit: CAREFUL, debit: COAL, region: NSW1, agreement: $, day_type: FLAT,
                start: 2030-06-03, end: 2030-06-03}}
  - {at: 2030-06-04T15:10, by: COAL, do: reallocation.authorise, ref: cure, total: 480000, <<: *cure}
  - {at: 2030-06-05T10:00, by: CAREFUL, do: deposit.pay, amount: 500000}
  # RECKLESS does nothing. It gets a default notice, does not cure it, and is suspended.
  - {at: 2030-06-06T14:00, do: credit_support.draw, participant: RECKLESS}
  - {at: 2030-06-06T14:00, do: participant.suspend, participant: RECKLESS}
  - {at: 2030-06-06T14:00, by: RECKLESS, do: payment.withhold}
  - {at: 2030-06-12T00:00, do: price.set, region: NSW1, end: 2030-06-04T11:05, until: 2030-06-12T00:00, rrp: 100}
  - {at: 2030-06-19T00:00, do: price.set, region: NSW1, end: 2030-06-12T00:05, until: 2030-06-19T00:00, rrp: 100}
  # Its bill falls due on 20 June, and the generators are paid short. Part is recovered.
  - {at: 2030-06-24T10:00, by: RECKLESS, do: payment.pay, amount: 300000}
  - {at: 2030-06-25T00:00, do: price.set, region: NSW1, end: 2030-06-19T00:05, until: 2030-06-25T00:00, rrp: 100}
