gst:
  about: The rate of GST.
  source: A New Tax System (Goods and Services Tax) Act 1999
  minimum: 0
  maximum: 1
  values: {1998-01-01: 0, 2000-07-01: 0.1}
gst.fee: &gst_by_type
  about: The rate of GST on this type of transaction. AEMO probably charges 0.1.
  source: AEMO's data model has a dated rate for each type, but its values have not been seen
  assumed: true
  minimum: 0
  maximum: 1
  value: 0
gst.ancillary_services: {<<: *gst_by_type}
nem.price_cap:
  about: The market price cap in $/MWh. A price above it is flagged, not dropped.
  source: AEMO's MARKET_PRICE_THRESHOLDS table to 2020; AEMC's reliability settings since
  values:
    {1998-01-01: 5000, 2002-04-01: 10000, 2010-07-01: 12500, 2012-07-01: 12900, 2013-07-01: 13100,
     2014-07-01: 13500, 2015-07-01: 13800, 2016-07-01: 14000, 2017-07-01: 14200, 2018-07-01: 14500,
     2019-07-01: 14700, 2020-07-01: 15000, 2021-07-01: 15100, 2022-07-01: 15500, 2023-07-01: 16600,
     2024-07-01: 17500, 2025-07-01: 20300, 2026-07-01: 23200}
nem.price_floor:
  about: The market floor price in $/MWh. A price below it is flagged, not dropped.
  source: AEMO's MARKET_PRICE_THRESHOLDS table
  value: -1000
nem.cumulative_price_threshold:
  about: A forecast's prices are administered once a region's last seven days of prices add up to more; 0 for never.
  source: AEMO's notices for 2021, 2023 and 2024. The figures for 2022, 2025 and 2026 are second hand
  assumed: true
  minimum: 0
  values:
    {1998-01-01: 0, 2021-10-01: 1359100, 2022-07-01: 1398100, 2023-07-01: 1490200, 2024-07-01: 1573700,
     2025-07-01: 1823600, 2026-07-01: 2225900}
nem.administered_price_cap:
  about: Administered prices are held within this many $/MWh of zero.
  source: AEMC
  minimum: 0
  values: {1998-01-01: 300, 2022-12-01: 600}

# Billing parameters are dated by the first day of the billing week.
billing.preliminary_days:
  about: Business days from the end of a billing week to its preliminary statement.
  source: 3 from 18 October 2026 is AEMO's; 5 before, and the step between, are assumed
  assumed: true
  kind: integer
  minimum: 1
  values: {1998-01-01: 5, 2026-09-13: 4, 2026-10-18: 3}
billing.final_days:
  about: Business days from the end of a billing week to its final statement.
  source: 7 from 18 October 2026 is AEMO's; earlier weeks are assumed to be two business days before payment
  assumed: true
  kind: integer
  minimum: 1
  values:
    {1998-01-01: 18, 2026-08-09: 17, 2026-08-16: 16, 2026-08-23: 14, 2026-08-30: 13, 2026-09-06: 12,
     2026-09-13: 11, 2026-09-20: 10, 2026-09-27: 9, 2026-10-04: 8, 2026-10-18: 7}
billing.payment_days:
  about: Business days from the end of a billing week to payment.
  source: AEMO's for weeks to 8 August 2026, weeks 35, 36, 40 and 41, and from 18 October 2026; the rest interpolated
  assumed: true
  kind: integer
  minimum: 1
  values:
    {1998-01-01: 20, 2026-08-09: 19, 2026-08-16: 18, 2026-08-23: 16, 2026-08-30: 15, 2026-09-06: 14,
     2026-09-13: 13, 2026-09-20: 12, 2026-09-27: 11, 2026-10-04: 10, 2026-10-18: 9}
billing.early_revision_days:
  about: Business days from the end of a billing week to an early revision; 0 for none.
  source: AEMO's shorter settlement cycle
  kind: integer
  values: {1998-01-01: 0, 2026-10-18: 20}
billing.revision_days:
  about: Days from the end of a billing week to each routine revision, which are the Tuesday of week 20 and Thursday of 30.
  source: The dates on which AEMO posted its revisions in 2025 and 2026
  kind: numbers
  minimum: 1
  maximum: 3650
  value: [136, 208]
billing.revision_weeks:
  about: Instead, a routine revision on the business day after each of these numbers of weeks; [0] to go by the days.
  source: gridclear
  kind: numbers
  minimum: 0
  maximum: 520
  value: [0]
billing.revision_carry_days:
  about: A revision is paid with the first final statement at least this many business days later; 0 to pay it alone.
  source: AEMO's data model and shorter settlement cycle. The count is inferred from payment on business day 34
  assumed: true
  kind: integer
  maximum: 250
  value: 8
billing.statement_time:
  about: When statements are issued, in market time.
  source: gridclear
  assumed: true
  kind: time
  value: "18:00"
billing.payment_time:
  about: When participants' payments are due, in Sydney time.
  source: NER 3.15.16
  assumed: true
  kind: time
  value: "10:30"
billing.payout_time:
  about: When creditors are paid, in Sydney time.
  source: NER 3.15.17
  assumed: true
  kind: time
  value: "14:00"
billing.interest_rate:
  about: The yearly rate of simple interest on a revision, on 365 days. It stands in for the bank bill rate; set your own.
  source: NER 3.15.19
  assumed: true
  minimum: 0
  maximum: 1
  value: 0.04
billing.gross_energy:
  about: Whether a statement has consumed and sent-out energy on separate lines. Its total is the same.
  source: AEMO's data model, and its technical specification of June 2024
  kind: flag
  values: {1998-01-01: false, 2024-06-02: true}
auto_pay:
  about: Whether an invoice counts as paid when due, unless a command says otherwise.
  source: gridclear
  kind: flag
  value: true
operator_records_receipts:
  about: Whether only the operator may record a payment, deposit or guarantee. If not, a participant's own word counts.
  source: gridclear
  kind: flag
  value: false

reallocation.ex_ante_days:
  about: Intervals from this business day after registration are ex ante.
  source: AEMO's reallocation timetable
  kind: integer
  value: 7
reallocation.ex_ante_days_with_offsets:
  about: The same, when either party has opted in to margin offsets.
  source: AEMO's Markets Portal Help
  kind: integer
  value: 14
reallocation.ex_post_days:
  about: A request must be registered by this business day after its first day.
  source: Reallocation Procedure 5.6(e), since superseded
  assumed: true
  kind: integer
  value: 16
reallocation.close_of_business:
  about: When registration closes on its last day, in market time.
  source: Reallocation Procedure 5.6(e)
  assumed: true
  kind: time
  value: "17:00"
reallocation.check_minutes:
  about: How long an authorisation waits for the prudential check before it is refused and may be tried again.
  source: gridclear
  kind: integer
  minimum: 1
  value: 15
prudential.warning_levels:
  about: Shares of a positive trading limit at which a warning is raised.
  source: gridclear
  kind: numbers
  minimum: 0.01
  maximum: 1
  value: [0.8, 0.95]
prudential.price_grace_minutes:
  about: How long after its interval a price is overdue. One that comes later is late, and a check that needs it is refused.
  source: gridclear
  kind: integer
  value: 30
auto_calls:
  about: Whether the daily assessment issues call notices by itself.
  source: gridclear
  kind: flag
  value: false
