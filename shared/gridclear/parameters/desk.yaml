billing.ufe:
  about: Whether consumption bears a share of unaccounted-for energy, where a share is given or loaded.
  source: The global settlement rule, in version 181 of the NER
  kind: flag
  values: {1998-01-01: false, 2022-05-01: true}
fee.consumed_mwh:
  <<: &fee
    source: AEMO's data model. Set the rates from AEMO's budget and fees for your year
    minimum: 0
  about: Participant fees in dollars for each MWh consumed, after the DLF and with UFE.
  value: 0
fee.sent_out_mwh: {<<: *fee, about: Participant fees in dollars for each MWh sent out., value: 0}
fee.daily: {<<: *fee, about: Participant fees in dollars for each day on which it has a connection point., value: 0}
aemo.adopt:
  about: Whether AEMO's energy, fees and ancillary services replace the book's, for the days that its files settle.
  source: gridclear
  kind: flag
  value: false
aemo.tolerance:
  about: The dollars by which a loaded file of AEMO's may differ from the book without an alert.
  source: gridclear
  minimum: 0
  value: 1

aemo.reversed.energy:
  <<: &reversed
    about: Whether AEMO's table gives this kind of line as positive when the participant pays it.
    source: gridclear. No participant's file has been seen
    assumed: true
    kind: flag
  value: false
aemo.reversed.reallocation: {<<: *reversed, value: false}
aemo.reversed.gst: {<<: *reversed, value: false}
aemo.reversed.fee: {<<: *reversed, value: true}
aemo.reversed.ancillary_payment: {<<: *reversed, value: false}
aemo.reversed.ancillary_recovery: {<<: *reversed, value: true}
aemo.reversed.frequency_performance: {<<: *reversed, value: false}
aemo.reversed.revision: {<<: *reversed, value: false}
aemo.reversed.deposit: {<<: *reversed, value: false}
