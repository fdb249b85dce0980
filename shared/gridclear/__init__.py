"""What every gridclear service shares: money, calendars, rule parameters, valuation, messages and the runtime."""
