notices.quiet_minutes:
  about: >-
    A warning level crossed again within this time is not announced again, and a narrow return within the trading
    limit is announced only once it has lasted this long.
  source: gridclear's own choice
  assumed: true
  kind: integer
  minimum: 0
  maximum: 10080
  value: 60
notices.clear_margin:
  about: A return within the trading limit by at least this share of the limit is announced at once.
  source: gridclear's own choice
  assumed: true
  minimum: 0
  maximum: 1
  value: 0.02
