"""`gridclear auction margin`."""

from collections import Counter
from pathlib import Path
from typing import Self

from pydantic import model_validator

from gridclear.cases import read_case
from gridclear.model import Model, NonNegativeMoney
from gridclear.money import ZERO, dollars
from gridclear.nem.units import Quarter
from gridclear_auction.rules.margin import Dealings, Reading, assess, oversold
from gridclear_cli.output import print_json, print_table, say, warn


class MarginCase(Model):
    cash_security: NonNegativeMoney = ZERO
    next_quarter: Quarter
    reading: Reading = "losses"
    holdings: tuple[Dealings, ...] = ()

    @model_validator(mode="after")
    def _possible(self) -> Self:
        for (quarter, category), count in Counter((row.quarter, row.category) for row in self.holdings).items():
            if count > 1:
                raise ValueError(f"{quarter} {category} is given twice; put its trades under one holding")
        for number, row in enumerate(self.holdings, 1):
            if oversold(row):
                raise ValueError(f"holdings.{number}: {row.quarter} {row.category} sells more units than it holds")
        return self


def run(path: Path, as_json: bool) -> None:
    case = read_case(path, MarginCase)
    for row in case.holdings:
        if row.quarter < case.next_quarter:
            warn(f"Warning: {row.quarter} {row.category} is settled already, and adds nothing to exposure.")
    unsettled = [row for row in case.holdings if row.quarter >= case.next_quarter]
    margin = assess(unsettled, case.next_quarter, case.cash_security, case.reading)
    margin = margin.but(holdings=assess(case.holdings, case.next_quarter, ZERO, case.reading).holdings)
    if as_json:
        print_json(margin)
        return
    print_table(
        "Trading positions ($; positive for a profit)",
        ["Quarter", "Category", "Cancelled volume", "Average cancellation", "Average purchase", "Trading position"],
        [tuple(dict(position).values())[:6] for position in margin.holdings],
    )
    for position in margin.holdings:
        if (firm := position.without_offers) is not None:
            say(f"{position.quarter} {position.category} counts at {dollars(firm)}, since its offers can be withdrawn.")
    say(f"Cash security {dollars(margin.cash_security)}")
    say(f"Prudential exposure {dollars(margin.exposure)}")
    say(f"Trading margin {dollars(margin.trading_margin)}")
