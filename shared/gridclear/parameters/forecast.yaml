forecast.cumulative_price_warning:
  about: The share of the cumulative price threshold at which everyone is warned that administered pricing is near.
  source: gridclear's own choice
  minimum: 0.01
  maximum: 1
  value: 0.75
forecast.seven_day_share:
  about: The share of price paths that follow AEMO's seven-day forecast. The rest use history beyond predispatch.
  source: gridclear's own choice. It has not been tested against past forecasts
  assumed: true
  minimum: 0
  maximum: 1
  value: 0.5
forecast.refresh_minutes:
  about: How often a served market estimates each company's chance of a call afresh; 0 for never.
  source: gridclear's own choice
  kind: integer
  value: 30
