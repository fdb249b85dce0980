"""What a replay reports, as Decimals, dates, models and plain containers.

It is the same embedded and on Kafka, so it holds nothing that depends on partitions or on the order of unrelated
messages.
"""

from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from gridclear.messages.base import Notice, Question, Refused
from gridclear.messages.prudentials import GetPosition, ListUnpriced, Position
from gridclear.messages.settlement import Statement
from gridclear.messages.wem import GetDefaults, GetWemPosition, RiskReport
from gridclear.money import ZERO, cents
from gridclear.nem.metering import against_the_estimate
from gridclear.reference.market_data import READINGS
from gridclear.runtime.client import Client
from gridclear.runtime.tables import NOTICES, QUARANTINE
from gridclear.statement_table import subtotals
from gridclear_auction import tables
from gridclear_capacity.tables import ALLOCATIONS, DAILY, IRCRS, PEAKS
from gridclear_feeds.meter_warnings import meter_warnings
from gridclear_futures import tables as futures_tables
from gridclear_market.replay import Played
from gridclear_prudentials.positions.unpriced import UnpricedList
from gridclear_prudentials.tables import CALLS, CREDIT_LIMITS, DEFAULTS
from gridclear_prudentials.wem.tables import MARGIN_CALLS
from gridclear_registry.tables import COMPANIES, HISTORIES
from gridclear_settlement.payouts import SHORTFALLS
from gridclear_settlement.tables import BALANCES, INVOICES, STATEMENTS
from gridclear_settlement.wem import tables as wem_tables
from gridclear_settlement.wem.payments import WemDefaults

Report = dict[str, Any]


async def positions(market: Client, played: Played) -> Report:
    """Each NEM company's position at the end."""
    companies = [company for company in market.read("registry", COMPANIES) if company.market == "NEM"]
    questions = [market.envelope(GetPosition(participant=company.id), at=played.until) for company in companies]
    found = [Position.model_validate(answer.result) for answer in await market.submit(questions)]
    return {"positions": {position.company: position for position in found}}


_LISTS = {"limit_breached": "alerts", "limit_restored": "alerts", "limit_warning": "warnings"}


async def notices(market: Client, played: Played) -> Report:
    """Who crossed a limit and when, and whatever else the services had to say."""
    issued = [notice for service in market.catalogue.services for notice in market.read(service, NOTICES)]
    return notice_lists(issued)


def notice_lists(issued: Iterable[Notice]) -> Report:
    report: dict[str, Any] = {"alerts": [], "warnings": [], "notices": []}
    # Crossings at one time keep the order in which they happened. Other notices may come from several services.
    for notice in sorted(issued, key=lambda n: (n.at, n.participant or "", "" if n.kind in _LISTS else n.text)):
        entry = notice.model_dump(include={"participant", "kind", "at", "severity", "text"})
        report[_LISTS.get(notice.kind, "notices")].append(notice.details | entry)
    return report


async def credit(market: Client, played: Played) -> Report:
    """NEM credit limits, calls, defaults and shortfalls. A replay that has none of one kind has no key for it."""
    found = {
        "credit_limits": {limit.company: limit for limit in market.read("prudentials", CREDIT_LIMITS)},
        "calls": sorted(market.read("prudentials", CALLS), key=lambda call: (call.issued, call.id)),
        "default_notices": sorted(market.read("prudentials", DEFAULTS), key=lambda row: (row.declared, row.reference)),
        "shortfalls": market.read("settlement", SHORTFALLS),
    }
    return {name: rows for name, rows in found.items() if rows}


async def steps(market: Client, played: Played) -> Report:
    """Which steps were refused and why, what the questions among them found, and what could not be handled."""
    refused, answers, tried = [], [], []
    for number, step, outcome in sorted(played.steps, key=lambda step: step[0]):
        about = {"step": number, "at": step.at, "by": step.by, "do": step.do}
        refusal = outcome if isinstance(outcome, Refused) else outcome.refusal
        if step.dry_run:
            tried.append(about | {"refusal": refusal, "result": getattr(outcome, "result", None)})
        elif refusal:
            refused.append(about | refusal.model_dump())
        elif not isinstance(outcome, Refused) and issubclass(market.catalogue.commands[step.do], Question):
            answers.append(about | {"result": outcome.result})
    held = [row for name in market.catalogue.services for row in market.read(name, QUARANTINE) if row.status == "held"]
    quarantined = [{"id": row.id, "reason": row.reason} for row in held]
    return {"refused": refused, "answers": answers, "quarantined": quarantined} | ({"dry_runs": tried} if tried else {})


async def futures(market: Client, played: Played) -> Report:
    """Futures offset arrangements and their daily invoices, where a scenario has any."""
    if not (arrangements := market.read("futures", futures_tables.ARRANGEMENTS)):
        return {}
    accounts = {account.arrangement: account for account in market.read("futures", futures_tables.ACCOUNTS)}
    invoices = sorted(market.read("futures", futures_tables.INVOICES), key=lambda row: (row.calculation_day, row.id))
    paid = dict.fromkeys(accounts, ZERO)
    for invoice in invoices:
        paid[invoice.arrangement] += invoice.paid
    rows = []
    for row in arrangements:
        account = accounts.get(row.id)
        standing = {
            "paid": cents(paid.get(row.id, ZERO)),
            "minimum_deposit": cents(account.minimum if account and row.status == "registered" else ZERO),
            "highest_price": account.marks.highest if account else None,
            "ground": account.ground if account else None,
        }
        rows.append(dict(row) | standing)
    return {"futures": {"arrangements": rows, "invoices": invoices}}


def statement_rows(issued: Iterable[Statement]) -> list[dict[str, Any]]:
    """In order of time, with a subtotal for each kind of line."""
    ordered = sorted(issued, key=lambda s: (s.period_start, s.issued, s.participant, s.id))
    return [dict(statement) | subtotals(statement.lines) for statement in ordered]


async def statements(market: Client, played: Played) -> Report:
    return {
        "statements": statement_rows(market.read("settlement", STATEMENTS)),
        "invoices": market.read("settlement", INVOICES),
        "ledger": {balance.account: balance.amount for balance in market.read("settlement", BALANCES)},
    }


async def wem(market: Client, played: Played) -> Report:
    """The WEM: each company's position and risk report, allocations, IRCRs, margin calls, defaults and levies."""
    if not (companies := [company.id for company in market.read("registry", COMPANIES) if company.market == "WEM"]):
        return {}
    questions = [market.envelope(GetWemPosition(participant=company), at=played.until) for company in companies]
    reports = {
        name: RiskReport.model_validate(a.result)
        for name, a in zip(companies, await market.submit(questions), strict=True)
    }
    defaults = await market.execute(GetDefaults(), at=played.until)
    nem = (await positions(market, played))["positions"]
    return {
        "positions": nem | {company: report.position for company, report in reports.items()},
        "wem": {
            "risk_reports": reports,
            "allocations": market.read("capacity", ALLOCATIONS),
            "daily_allocations": market.read("capacity", DAILY),
            "peak_intervals": market.read("capacity", PEAKS),
            "ircrs": [ircr.model_dump(exclude={"meters"}) for ircr in market.read("capacity", IRCRS)],
            "margin_calls": market.read("prudentials", MARGIN_CALLS),
            "invoices": market.read("settlement", wem_tables.INVOICES),
            "defaults": WemDefaults.model_validate(defaults.result).defaults,
            "shortfalls": sorted(market.read("settlement", wem_tables.SHORTFALLS), key=lambda row: (row.due, row.id)),
            "levy_reallocations": market.read("settlement", wem_tables.REALLOCATIONS),
        },
    }


async def auction(market: Client, played: Played) -> Report:
    """The settlements residue auction, in a market that uses it. Sealed bids and offers are never reported."""
    if not market.read("auction", tables.WEEKS):
        return {}
    results = market.read("auction", tables.RESULTS)
    return {
        "auction": {
            "auctions": market.read("auction", tables.AUCTIONS),
            "results": [row for row in results if row.bids or row.units_offered > row.primary_units],
            "awards": market.read("auction", tables.AWARDS),
            "holdings": market.read("auction", tables.HOLDINGS),
            "assignments": market.read("auction", tables.ASSIGNMENTS),
            "accounts": market.read("auction", tables.ACCOUNTS),
            "fees": market.read("auction", tables.FEES),
            "residue": market.read("auction", tables.RESIDUES),
            "loop_residue": market.read("auction", tables.LOOP_RESIDUES),
            "warnings": list(dict.fromkeys(w for week in market.read("auction", tables.WEEKS) for w in week.warnings)),
            "earnings": market.read("auction", tables.EARNINGS),
            "proceeds": market.read("auction", tables.PROCEEDS),
            "invoices": market.read("auction", tables.INVOICES),
            "close_outs": market.read("auction", tables.CLOSE_OUTS),
        }
    }


_NAMED = 5


def _some(names: list[str]) -> str:
    return ", ".join(names[:_NAMED]) + (f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else "")


async def unpriced(market: Client, played: Played) -> Report:
    """Warnings about the files: intervals with no price, and meters with no point or against its estimate."""
    companies = [company.id for company in market.read("registry", COMPANIES) if company.market == "NEM"]
    questions = [market.envelope(ListUnpriced(participant=name), at=played.until) for name in companies]
    lacking = defaultdict(list)
    for answer in await market.submit(questions):
        found = UnpricedList.model_validate(answer.result)
        for gap in found.unpriced:
            lacking[str(gap)].append(found.company)
    warnings = [f"There is {gap}, so the position of {_some(names)} leaves them out" for gap, names in lacking.items()]
    used = {point.meter: point for history in market.read("registry", HISTORIES) for point in history.versions}
    warnings += meter_warnings(market)
    readings = defaultdict[str, list[Decimal | None]](list)
    for day in market.read("settlement", READINGS):
        readings[day.meter] += day.mwh
    warnings += filter(
        None, (against_the_estimate(used[meter], own) for meter, own in readings.items() if meter in used)
    )
    return {"file_warnings": [*played.warnings, *warnings]}


async def collect(market: Client, played: Played) -> Report:
    report: Report = {}
    for section in (positions, notices, credit, steps, futures, statements, wem, auction, unpriced):
        report |= await section(market, played)
    return report
