futures.cash_settlement_days:
  about: Exchange business days from a contract's last trading day to its cash settlement day.
  source: ASX contract specifications for Australian electricity futures
  kind: integer
  minimum: 1
  maximum: 20
  value: 4
futures.peak_start:
  about: When a peak contract's hours begin on a working weekday, in market time.
  source: ASX contract specifications for Australian electricity futures
  assumed: true
  kind: time
  value: "07:00"
futures.peak_end:
  about: When a peak contract's hours end, in market time.
  source: ASX contract specifications for Australian electricity futures
  assumed: true
  kind: time
  value: "22:00"
futures.peak_calendar:
  about: Whose holidays a peak contract leaves out. They are its own region's, the NEM's or the exchange's.
  source: gridclear
  assumed: true
  kind: choice
  choices: [region, NEM, ASX]
  value: region
futures.desk_opens:
  about: A request received before this on a business day must be registered by then. Sydney time.
  source: Draft NER 3.3.2B(c)
  kind: time
  value: "09:00"
futures.desk_closes:
  about: A request received after this must be registered by the next business day's opening. Sydney time.
  source: Draft NER 3.3.2B(c)
  kind: time
  value: "16:00"
futures.registration_minutes:
  about: How soon a request received in business hours must be registered.
  source: Draft NER 3.3.2B(c)(1)
  kind: integer
  minimum: 1
  value: 60
futures.registration_warning_minutes:
  about: How long before its registration deadline an unconfirmed request raises a warning.
  source: gridclear
  kind: integer
  value: 15
futures.daily_confirmation:
  about: Whether every new request has the condition of a daily confirmation from its clearing participant.
  source: Draft NER 3.3.2B(e)
  assumed: true
  kind: flag
  value: false
futures.confirmation_time:
  about: When a daily confirmation is due on each exchange business day, in Sydney time.
  source: gridclear
  assumed: true
  kind: time
  value: "17:00"
futures.price_time:
  about: When a replay learns a day's settlement prices from a file, in Sydney time.
  source: gridclear
  assumed: true
  kind: time
  value: "17:00"
futures.invoice_time:
  about: When the daily invoice is issued on a calculation day, in Sydney time.
  source: Draft NER 3.15.11B(f)
  kind: time
  value: "09:00"
futures.payment_time:
  about: When the daily invoice must be paid, in Sydney time.
  source: Draft NER 3.15.11B(d)
  kind: time
  value: "11:00"
futures.least_notice_minutes:
  about: A late invoice that would leave less time than this to pay is due on the next exchange business day.
  source: gridclear
  assumed: true
  kind: integer
  maximum: 1440
  value: 60
