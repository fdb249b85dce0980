# Times are AWST and business days are Western Australia's. A period's parameters are those of its first day.
wem.week_starts:
  about: The first trading day of a STEM week.
  source: WEM Rules before October 2023
  assumed: true
  kind: choice
  choices: [Monday, Tuesday, Wednesday, Thursday, Friday, Saturday, Sunday]
  value: Thursday
wem.stem_invoice_days:
  about: Business days from a week's last trading day to its STEM statement.
  source: gridclear
  assumed: true
  kind: integer
  minimum: 2
  maximum: 30
  value: 2
wem.stem_payment_days:
  about: Business days from a week's last trading day to payment.
  source: gridclear
  assumed: true
  kind: integer
  minimum: 3
  maximum: 40
  value: 4
wem.meter_deadline_day:
  about: The business day of month n+2 on which meter data and allocations for month n close.
  source: WEM Rules 9.16.2(a)
  kind: integer
  minimum: 1
  maximum: 20
  value: 1
wem.invoice_day:
  about: The business day of month n+2 on which month n's non-STEM statement is issued.
  source: WEM Rules 9.16.2
  assumed: true
  kind: integer
  minimum: 1
  maximum: 20
  value: 6
wem.payment_day:
  about: The business day of month n+2 on which it is paid.
  source: WEM Rules 9.16.2
  assumed: true
  kind: integer
  minimum: 2
  maximum: 40
  value: 8
wem.notice_days:
  about: Business days to pay a statement that is issued late, or outside the timetable.
  source: gridclear
  assumed: true
  kind: integer
  minimum: 1
  maximum: 30
  value: 2
wem.adjustment_months:
  about: Month n is adjusted on the invoice day of each of these months after it. The last ends its adjustments.
  source: WEM Rules 9.16.3 allow a year; the months are assumed
  assumed: true
  kind: numbers
  minimum: 3
  maximum: 24
  value: [5, 8, 12]
wem.opening_time:
  about: When allocations open, the indicative IRCR is published and a default levy is raised.
  source: gridclear
  assumed: true
  kind: time
  value: "09:00"
wem.closing_time:
  about: When meter data, allocations and a generator's time to amend them close.
  source: gridclear
  assumed: true
  kind: time
  value: "17:00"
wem.statement_time:
  about: When statements are issued.
  source: gridclear
  assumed: true
  kind: time
  value: "18:00"
wem.payment_time:
  about: When invoices and default levies are due.
  source: WEM Rules 9.24.7 for levies; assumed for invoices
  assumed: true
  kind: time
  value: "10:00"
wem.payout_time:
  about: When creditors are paid.
  source: WEM Rules 9.24.8 for levies; assumed for invoices
  assumed: true
  kind: time
  value: "14:00"
wem.bank_bill_rate:
  about: The yearly rate of simple interest on late money and adjustments. Set the real rate, with its dates.
  source: WEM Rules 9.1.3; the figure stands in for an input
  assumed: true
  minimum: 0
  maximum: 1
  value: 0.04
wem.interest_days:
  about: The days in a year, for interest.
  source: gridclear
  assumed: true
  kind: integer
  minimum: 360
  maximum: 366
  value: 365

wem.window_days:
  about: Business days before a month on which its capacity credit allocations open.
  source: WEM Rules 9.4, as amended by RC_2017_06
  kind: integer
  minimum: 10
  maximum: 250
  value: 10
wem.indicative_ircr_days:
  about: Business days before a month on which its indicative IRCR is published.
  source: WEM Rules 4.1.24 and 4.1.28, as amended by RC_2017_06
  kind: integer
  minimum: 1
  maximum: 60
  value: 10
wem.initial_ircr_days:
  about: Business days before allocations close on which the initial IRCR is published.
  source: WEM Rules 4.1.24 and 4.1.28, as amended by RC_2017_06
  kind: integer
  minimum: 1
  maximum: 20
  value: 5
wem.amendment_days:
  about: Business days for a generator to amend allocations that exceed its credits.
  source: WEM Rules 9.4.12 to 9.4.17, as amended by RC_2017_06
  kind: integer
  minimum: 1
  maximum: 20
  value: 2
wem.check_minutes:
  about: How long an allocation waits for its margin check before it is refused and may be tried again.
  source: gridclear
  kind: integer
  minimum: 1
  value: 15
wem.peak_day_measure:
  about: Whether the hot season's days are ranked by their highest interval or by their total demand.
  source: WEM Rules 4.1 and Appendix 5
  assumed: true
  kind: choice
  choices: [maximum, total]
  value: maximum
wem.new_temperature_dependent_factor:
  about: The factor on a new meter's peak load if it is temperature-dependent.
  source: WEM Rules Appendix 5
  minimum: 0
  value: 1.3
wem.new_other_factor:
  about: The factor on any other new meter's peak load.
  source: WEM Rules Appendix 5
  minimum: 0
  value: 1.1
wem.share_surplus_capacity:
  about: Whether customers pay, by IRCR, for credits beyond the requirement even if the book may not be a whole market.
  source: WEM Rules 9.7
  assumed: true
  kind: flag
  value: false

wem.exposure_method:
  about: The estimate of exposure that counts in the outstanding amount. The risk report shows all three.
  source: AEMO's Reduction of Prudential Exposure working group, 20 September 2018
  kind: choice
  choices: [current, proposed, daily]
  value: proposed
wem.prudential_factor:
  about: The trading limit as a share of credit support.
  source: WEM Rules 2.39
  minimum: 0
  maximum: 1
  value: 0.87
wem.margin_call_days:
  about: Business days to meet a margin call.
  source: WEM Rules 2.42
  assumed: true
  kind: integer
  minimum: 1
  maximum: 20
  value: 1
wem.credit_limit_days:
  about: The credit limit is the most that was owed for this many consecutive trading days.
  source: WEM Rules 2.37
  kind: integer
  minimum: 1
  value: 70
wem.credit_limit_months:
  about: How far back the credit limit looks.
  source: WEM Rules 2.37
  kind: integer
  minimum: 1
  maximum: 120
  value: 24

wem.recovery_days:
  about: Money recovered by this business day after a default is paid on. A levy is raised on the next.
  source: WEM Rules 9.24.4 and 9.24.5
  kind: integer
  minimum: 1
  maximum: 60
  value: 5
wem.levy_days:
  about: Business days from the notice of a levy to its payment, so day 8 for a notice on day 6.
  source: WEM Rules 9.24.7 and 9.24.8
  kind: integer
  minimum: 1
  maximum: 20
  value: 2
wem.levy_netting:
  about: Over what generation and consumption are netted before their absolute value is taken, for levy shares.
  source: WEM Rules 9.24.5
  assumed: true
  kind: choice
  choices: [facility, participant]
  value: facility

wem.whole_market_share:
  about: A book whose participants hold less than this share of the published credits is only part of the market.
  source: gridclear
  assumed: true
  minimum: 0
  maximum: 1
  value: 0.9
wem.balance_whole_market:
  about: Whether customers in a book that is a whole market pay for all its credits. If not, the rest is an input.
  source: WEM Rules 4.28.4
  kind: flag
  value: true

wem.rules:
  about: The set of rules that settles a trading day. A market that has begun to settle weekly does not go back.
  source: WEM Rules 9.3, from 1 October 2023
  kind: choice
  choices: [monthly, weekly]
  values: {1998-01-01: monthly, 2023-10-01: weekly}
wem.weekly_meter_days:
  about: Days from the Sunday on which a week closes to its meter deadline.
  source: WEM Rules 9.3.1
  assumed: true
  kind: integer
  minimum: 1
  maximum: 60
  value: 17
wem.weekly_invoice_days:
  about: Business days from a week's meter deadline to its statement.
  source: WEM Rules 9.3.1; the latest day is assumed
  assumed: true
  kind: integer
  minimum: 1
  maximum: 20
  value: 4
wem.weekly_payment_days:
  about: Business days from a weekly statement to payment.
  source: WEM Rules 9.3.1; the latest day is assumed
  assumed: true
  kind: integer
  minimum: 1
  maximum: 20
  value: 2
wem.adjustment_weeks:
  about: A week is adjusted on the statement day of each of these weeks after it. The last ends its adjustments.
  source: WEM Rules 9.3.5 and 9.3.7
  kind: numbers
  minimum: 1
  maximum: 104
  value: [8, 35, 51]
wem.weekly_credit_limit_days:
  about: Under the weekly rules, the credit limit is the most that was owed for this many days in a row.
  source: WEM Rules 2.37.4
  kind: integer
  minimum: 1
  value: 35
wem.weekly_credit_limit_months:
  about: How far back it looks.
  source: gridclear
  assumed: true
  kind: integer
  minimum: 1
  maximum: 120
  value: 12
wem.market_fee_rate:
  about: The market fee under the weekly rules, in $ per absolute MWh. Set the real rate, with its dates.
  source: WEM Rules 9.12; the figure stands in for an input
  assumed: true
  minimum: 0
  value: 0
wem.regulator_fee_rate:
  about: The regulator fee under the weekly rules, in $ per absolute MWh. Set the real rate, with its dates.
  source: WEM Rules 9.12; the figure stands in for an input
  assumed: true
  minimum: 0
  value: 0
wem.coordinator_fee_rate:
  about: The coordinator fee under the weekly rules, in $ per absolute MWh. Set the real rate, with its dates.
  source: WEM Rules 9.12; the figure stands in for an input
  assumed: true
  minimum: 0
  value: 0
wem.cure_hours:
  about: The hours that a cure notice gives.
  source: WEM Rules 9.19.4
  kind: integer
  minimum: 1
  value: 24
wem.cure_extension_days:
  about: The business days from a cure notice to which it may be extended, unless it is only for a declared event.
  source: WEM Rules 9.19.5 count from the event; counting from the notice is assumed
  assumed: true
  kind: integer
  minimum: 1
  maximum: 60
  value: 5
wem.rules_superseded:
  about: Whether flexible capacity and a new IRCR method, which are not modelled, are expected to apply. Runs then warn.
  source: gridclear
  assumed: true
  kind: flag
  values: {1998-01-01: false, 2027-10-01: true}
wem.minimum_payment:
  about: Under the weekly rules, an invoice of no more than this, either way, is carried to the next. Set the real one.
  source: WEM Rules 9.18.6 and 9.18.8; the figure stands in for an input, and carrying it is assumed
  assumed: true
  minimum: 0
  value: 0
wem.wait_for_readings:
  about: Whether a billing run waits for a facility with no reading or estimate. If not, it is left to an adjustment.
  source: gridclear
  kind: flag
  values: {1998-01-01: false, 2023-10-01: true}
wem.clawback_levy_days:
  about: Business days from the notice of a levy for money that was clawed back to its payment.
  source: WEM Rules 9.20.2 to 9.20.2C
  kind: integer
  minimum: 1
  maximum: 60
  value: 8
wem.long_suspension_days:
  about: The days of suspension after which the operator is alerted.
  source: WEM Rules 2.32.6
  kind: integer
  minimum: 1
  value: 90
wem.transitional_floor:
  about: The least transitional capacity price, in $ a year. It counts only where no transitional price was given.
  source: WEM Rules 4.29.1B; from 2024, indexed as the published ceiling was
  assumed: true
  minimum: 0
  values:
    {1998-01-01: 0, 2021-10-01: 114000, 2022-10-01: 115425, 2023-10-01: 118599.19, 2024-10-01: 122750.16,
     2025-10-01: 126555.41, 2026-10-01: 130605.19, 2027-10-01: 0}
wem.transitional_ceiling:
  about: The most. While it is zero, the limits are not known and a run waits for the year's transitional price.
  source: WEM Rules 4.29.1B; before 2024, indexed as the published floor was
  assumed: true
  minimum: 0
  values:
    {1998-01-01: 0, 2021-10-01: 140000, 2022-10-01: 141750, 2023-10-01: 145648.13, 2024-10-01: 150745.81,
     2025-10-01: 155418.93, 2026-10-01: 160392.34, 2027-10-01: 0}
