"""Each check can fail: one row of a sound market is changed, and the check must name it."""

import json
from decimal import Decimal

import pytest

from gridclear_market.audit import CHECKS, audit
from tests.simulation import workloads


def plus(field, amount="0.01"):
    return lambda row: row | {field: str(Decimal(row[field]) + Decimal(amount))}


def deleted(row):
    return None


def flipped(status, other):
    return lambda row: row | {"status": other if row["status"] == status else status}


def one_sided(row):
    lines = [plus("amount")(line) if line["kind"] == "reallocation" else line for line in row["lines"]]
    return row | {"lines": lines}


NEM = "trading-0"
# The check; then a workload, a service and a table, and what is done to the first row that it changes.
DAMAGE = [
    ("ledger_balances", NEM, "settlement", "balances", plus("amount")),
    ("ledger_balances", NEM, "settlement", "postings", plus("amount")),
    ("postings_are_whole", NEM, "settlement", "postings", deleted),
    ("postings_are_whole", NEM, "settlement", "postings", plus("amount", "0.001")),
    ("postings_are_whole", NEM, "settlement", "postings", lambda row: row | {"reverses": 2}),
    ("statements_add_up", NEM, "settlement", "statements", plus("total")),
    ("statements_add_up", NEM, "settlement", "statements", lambda row: row | {"total": "nonsense"}),
    ("statements_are_posted", NEM, "settlement", "statements", one_sided),
    ("statements_are_posted", NEM, "settlement", "invoices", deleted),
    ("accounts_match_invoices", NEM, "settlement", "invoices", plus("outstanding")),
    ("reallocations_net_out", NEM, "settlement", "statements", one_sided),
    ("deposits_agree", NEM, "prudentials", "deposit_movements", deleted),
    ("deposits_agree", NEM, "prudentials", "accounts", plus("deposits")),
    ("credit_support_agrees", NEM, "prudentials", "credit_support", plus("amount")),
    ("no_hold_is_left", NEM, "reallocations", "reallocations", lambda row: row | {"status": "checking"}),
    ("bills_agree", NEM, "prudentials", "bills", plus("unpaid")),
    ("bills_agree", NEM, "prudentials", "accounts", plus("billed_twelfths", "1")),
    ("bills_agree", NEM, "settlement", "charges", deleted),
    ("accruals_agree", NEM, "prudentials", "accruals", plus("twelfths", "1")),
    ("accruals_agree", NEM, "settlement", "billed", plus("accrued_twelfths", "12")),
    ("reallocations_agree", NEM, "prudentials", "legs", deleted),
    ("reallocations_agree", NEM, "settlement", "registered_reallocations", lambda row: row | {"region": "TAS1"}),
    ("copies_agree", NEM, "prudentials", "known_participants", lambda row: row | {"company": "OTHER"}),
    ("copies_agree", NEM, "prudentials", "prices", lambda row: row | {"rrp": []}),
    ("auction_money_agrees", "auction", "auction", "auction_invoices", plus("amount")),
    ("auction_money_agrees", "auction", "auction", "auction_invoices", plus("outstanding")),
    ("auction_money_agrees", "auction", "auction", "auction_accounts", plus("cash_security")),
    ("auction_units_agree", "auction", "auction", "auction_holdings", lambda row: row | {"allocated": []}),
    ("auction_units_agree", "auction", "auction", "auction_pools", lambda row: row | {"held": 1}),
    ("futures_margins_agree", "futures", "futures", "futures_invoices", plus("paid")),
    ("futures_offsets_agree", "futures", "futures", "futures_arrangements", flipped("registered", "ended")),
    ("wem_invoices_agree", "wem", "settlement", "wem_invoices", plus("amount")),
    ("wem_invoices_agree", "wem", "settlement", "wem_invoices", plus("outstanding")),
    ("wem_positions_agree", "wem", "prudentials", "wem_accounts", plus("unpaid")),
    ("wem_positions_agree", "wem", "prudentials", "wem_accounts", plus("prepayments")),
    ("allocations_agree", "wem", "capacity", "capacity_allocations", flipped("accepted", "withdrawn")),
    ("futures_use_official_prices", "futures", "futures", "futures_invoices", plus("price")),
    ("reversals_reached_their_service", NEM, "settlement", "postings", lambda row: row | {"reverses": 2}),
    (
        "no_security_is_negative",
        NEM,
        "settlement",
        "balances",
        lambda row: row | {"account": "deposit:X", "amount": "-1"},
    ),
    ("payouts_are_funded", "credit", "settlement", "invoices", plus("outstanding", "-100000000")),
    ("releases_passed_the_gate", "futures", "prudentials", "releases", lambda row: row | {"complete": False}),
    ("releases_passed_the_gate", "futures", "prudentials", "releases", deleted),
    ("deposits_have_a_purpose", NEM, "prudentials", "deposits", lambda row: row | {"earmarked": {"2001-01-07": "1"}}),
    ("debits_were_checked", NEM, "reallocations", "reallocations", lambda row: row | {"checked": False}),
    ("met_calls_stayed_met", "credit", "prudentials", "calls", lambda row: row | {"responses": []}),
    ("older_records_are_covered", NEM, "prudentials", "accounts", lambda row: {"company": row["company"]}),
    ("points_have_one_owner", NEM, "settlement", "points", deleted),
    ("volumes_are_billed", "credit", "settlement", "billed", deleted),
]
# Rows that a market at rest must not have.
LEFT_OVER = [
    ("no_hold_is_left", "prudentials", "holds", {"hold": "h", "amount": "1.00"}),
    ("nothing_waits", "settlement", "parked", {"needs": "points/X"}),
    ("nothing_waits", "registry", "quarantine", {"id": "q", "status": "held", "reason": "not JSON"}),
    ("statements_are_posted", "settlement", "drafts", {}),
    (
        "payments_had_receipts",
        "settlement",
        "parameter_overrides",
        {"name": "auto_pay", "start": "1998-01-01", "value": False},
    ),
]


def sound(name=NEM):
    return workloads.workload(name).stores[-1].fork()


def failing(store):
    return {check.__name__ for check, result in zip(CHECKS, audit(store.books()), strict=True) if result.findings}


@pytest.mark.parametrize("name", workloads.names())
def test_a_sound_market_passes(name):
    assert failing(sound(name)) == set()


@pytest.mark.parametrize(("check", "name", "service", "table", "change"), DAMAGE)
def test_a_changed_row_is_found(check, name, service, table, change):
    store = sound(name)
    places = [(address, table) for address in store.shards if address.service == service]
    rows = ((p, key, json.loads(body)) for p in places for key, body in sorted(store.tables.get(p, {}).items()))
    place, key, row = next((place, key, change(row)) for place, key, row in rows if change(row) != row)
    others = {other: body for other, body in store.tables[place].items() if other != key}
    store.tables[place] = others | ({key: json.dumps(row)} if row else {})
    assert check in failing(store)


@pytest.mark.parametrize(("check", "service", "table", "row"), LEFT_OVER)
def test_a_row_left_over_is_found(check, service, table, row):
    store = sound()
    store.tables[(service, 0), table] = {"X|1": json.dumps(row)}
    assert failing(store) == {check}


def test_a_lost_message_is_found():
    store = sound()
    version, progress = store.shards["registry", 0]
    store.shards["registry", 0] = version, progress.but(sent=progress.sent | {"settlement.0": 10**6})
    assert failing(store) == {"links"}


def test_every_check_is_shown_to_fail():
    assert {case[0] for case in DAMAGE + LEFT_OVER} | {"links"} == {check.__name__ for check in CHECKS}
