"""Clearing and prudentials for Australia's electricity markets. gridclear is not AEMO's system.

    gridclear.Market.replay("book.yaml").statements().to_frame()

Below these names is what every service shares: money, calendars, rules, calculations, messages and the runtime.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from gridclear import moved as moved

if TYPE_CHECKING:
    from gridclear.errors import InputError, Refusal
    from gridclear.results import Result
    from gridclear.valuing import forecast, read_prices, value
    from gridclear_market.api import Market, reconcile
else:  # each loads when it is first used, so that a service or a command pays only for what it needs
    _HOMES = {"Result": ".results", "InputError": ".errors", "Refusal": ".errors"}
    _HOMES |= dict.fromkeys(("Market", "reconcile"), "gridclear_market.api")

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module 'gridclear' has no attribute {name!r}")
        return getattr(import_module(_HOMES.get(name, ".valuing"), __name__), name)

    def __dir__():
        return sorted({*globals(), *__all__})


__all__ = ["InputError", "Market", "Refusal", "Result", "forecast", "read_prices", "reconcile", "value"]
