"""The daily calculation (NER 3.15.11B(b) and (c)), and the minimum deposit that goes with it (3.3.2C)."""

from collections.abc import Mapping, Sequence
from decimal import Decimal

from gridclear.model import Figure, Model, Money
from gridclear.money import apportion
from gridclear.nem.futures import margin_payment, minimum_deposit, quoted


class Marks(Model):
    """What one calculation leaves for the next. Before the first there is neither price."""

    previous: Figure | None = None  # DSPt-1
    highest: Figure | None = None  # DSPh: the highest since the starting day or the last reset

    def after(self, price: Decimal) -> "Marks":
        return Marks(previous=price, highest=price if self.highest is None else max(self.highest, price))


class Calculation(Model):
    """What 3.15.11B(f) puts on the daily invoice."""

    price: Figure  # DSPt
    previous_price: Figure  # DSPt-1
    highest_price: Figure | None  # DSPh
    lodgement_price: Figure  # FLP
    quantity_mwh: Figure  # FQ
    payment: Money
    minimum_deposit: Money


def calculate(marks: Marks, price: Decimal, lodgement_price: Decimal, quantity_mwh: Decimal) -> Calculation:
    """On the First Calculation Day, DSPt-1 is the lodgement price."""
    previous = lodgement_price if marks.previous is None else marks.previous
    return Calculation(
        price=quoted(price),
        previous_price=quoted(previous),
        highest_price=None if marks.highest is None else quoted(marks.highest),
        lodgement_price=quoted(lodgement_price),
        quantity_mwh=quantity_mwh,
        payment=margin_payment(price, previous, lodgement_price, marks.highest, quantity_mwh),
        minimum_deposit=minimum_deposit(price, lodgement_price, quantity_mwh),
    )


def reset(marks: Marks, lodgement_price: Decimal) -> Marks:
    """Once the deposit is down to its minimum, DSPh becomes Max[DSPt, FLP] if DSPt is below it (3.15.11B(c))."""
    if marks.previous is None or marks.highest is None or marks.previous >= marks.highest:
        return marks
    return marks.but(highest=quoted(max(marks.previous, lodgement_price)))


def top_ups(shortfall: Decimal, unbilled: Mapping[str, Decimal], minimums: Mapping[str, Decimal]) -> dict[str, Decimal]:
    """Share a deposit's shortfall among the arrangements that it secures.

    It goes by the rise in each minimum that the formula left `unbilled`, or failing that by the minimums themselves.
    """
    for weights in (unbilled, minimums):
        if any(weights.values()):
            return apportion(shortfall, weights)
    return {}


def again(
    issued: Sequence[Calculation], now: Marks, prices: Sequence[Sequence[Decimal]]
) -> tuple[list[Calculation], Marks]:
    """An arrangement's calculations, and the marks that they leave, on corrected prices.

    Each has its `prices`: DSPt, after the last trading day's on the Last Calculation Day. A reset is made wherever
    there was one, which shows as a fall in DSPh.
    """
    marks, found = Marks(), []
    highs_after = [*(each.highest_price for each in issued[1:]), now.highest]
    for was, (*before, price), high_after in zip(issued, prices, highs_after, strict=True):
        marks = marks.after(before[0]) if before else marks
        found.append(calculate(marks, price, was.lodgement_price, was.quantity_mwh))
        marks = marks.after(price)
        if high_after is not None and high_after < max(was.price, was.highest_price or was.price):
            marks = reset(marks, was.lodgement_price)
    return found, marks
