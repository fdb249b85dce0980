"""One set of tests for collecting spot, futures, auction and WEM invoices, through the services."""

from decimal import Decimal
from typing import NamedTuple

import pytest

from gridclear.errors import Refusal
from gridclear.invoices import payment
from tests.support.market import refusals


class Kind(NamedTuple):
    """A book in which DEBTOR has one invoice, for `amount`. It is issued by `early`, and is overdue by `late`."""

    steps: str
    book: str
    amount: int
    early: str
    late: str


KINDS = {
    "spot": Kind(
        "payment",
        """
start: 2027-06-06T00:00
participants: [{id: DEBTOR, prudential_margin: 0, connection_points: [{id: P, region: NSW1, mw: -1}]}]
steps:
  - {at: 2027-06-13T00:00, do: price.set, region: NSW1, end: 2027-06-06T00:05, until: 2027-06-13T00:00, rrp: 100}""",
        18_480,  # 168 MWh x $100 x 1.1
        "2027-06-23T09:00",
        "2027-06-24T12:00",
    ),
    "futures": Kind(
        "futures",
        """
start: 2027-05-03T00:00
participants: [{id: DEBTOR, prudential_margin: 0}, {id: CLEARER, kind: clearing}]
steps:
  - {at: 2027-05-03T08:00, do: futures_price.set, day: 2027-04-30, contract: BNM2027, price: 100}
  - {at: 2027-05-03T10:00, by: DEBTOR, do: futures.request, ref: f, clearing_participant: CLEARER, contract: BNM2027,
     contracts: 1, lodgement_price: 100, start: 2027-05-03, end: 2027-06-30}
  - {at: 2027-05-03T10:10, by: CLEARER, do: futures.confirm, ref: f, contracts_held: 1}
  - {at: 2027-05-03T17:00, do: futures_price.set, day: 2027-05-03, contract: BNM2027, price: 105}""",
        10_920,  # 2,184 MWh x $5
        "2027-05-04T10:00",
        "2027-05-04T12:00",
    ),
    "auction": Kind(
        "auction",
        """
start: 2027-06-28T00:00
participants: [{id: DEBTOR, agreements: [auction_secondary]}]
steps:
  - {at: 2027-06-28T09:00, do: auction.register_units, participant: DEBTOR, quarter: 2027Q3, category: VICSA,
     tranche: 1, units: 3, price: 4000}""",
        12_000,
        "2027-07-05T09:00",
        "2027-07-21T09:00",
    ),
    "wem": Kind(
        "wem.payment",
        """
market: WEM
start: 2021-07-01T08:00
participants: [{id: DEBTOR}, {id: SELLER}]
steps:
  - {at: 2021-07-01T09:00, do: wem.stem.trade, seller: SELLER, buyer: DEBTOR, day: 2021-07-01, mwh: 5, price: 50}""",
        13_200,  # 240 MWh x $50 x 1.1
        "2021-07-12T09:00",
        "2021-07-13T11:00",
    ),
}


@pytest.fixture(params=KINDS)
def kind(request):
    return KINDS[request.param]


async def collected(play, kind, *steps, **parameters):
    """What was missed when the invoice fell due, and the codes of the refusals. A step is a verb and its fields."""
    timed = ((kind.late if "late" in step else kind.early, step.removeprefix("late ")) for step in steps)
    lines = [f"  - {{at: {at}, by: DEBTOR, do: {kind.steps}.{step}}}" for at, step in timed]
    result = await play("\n".join([f"end: {kind.late}", f"parameters: {parameters}", kind.book, *lines]))
    texts = [notice["text"] for notice in result["notices"] if notice["kind"].endswith("payment_missed")]
    return [Decimal(text.split("$")[1].split()[0].replace(",", "")) for text in texts], list(refusals(result).values())


async def test_an_invoice_is_paid_when_due(play, kind):
    assert await collected(play, kind, "late pay") == ([], ["nothing_owed"])


async def test_pays_limits_the_payment_at_the_due_time_on_top_of_what_was_paid_early(play, kind):
    assert await collected(play, kind, "withhold, pays: 1000", "pay, amount: 700") == ([kind.amount - 1_700], [])


async def test_resuming_lifts_the_limit(play, kind):
    assert await collected(play, kind, "withhold", "resume") == ([], [])


@pytest.mark.parametrize("step", ["withhold, pays: 999999999", "resume"])
async def test_without_auto_pay_no_other_step_pays_an_invoice(play, kind, step):
    assert await collected(play, kind, step, auto_pay=False) == ([kind.amount], [])


async def test_a_cent_too_much_is_refused_and_the_whole_debt_is_taken(play, kind):
    steps = "withhold", f"late pay, amount: {kind.amount}.01", f"late pay, amount: {kind.amount}", "late pay"
    assert await collected(play, kind, *steps) == ([kind.amount], ["overpayment", "nothing_owed"])


def test_a_payment_goes_to_the_oldest_invoice_first():
    owing = {"old": Decimal(5), "paid": Decimal(0), "new": Decimal(7), "newest": Decimal(1)}
    assert list(payment("A", Decimal(6), list(owing), owing.get, "invoice")) == [("old", 5), ("new", 1)]
    with pytest.raises(Refusal, match=r"owes \$13\.00"):
        payment("A", Decimal(14), list(owing), owing.get, "invoice")
