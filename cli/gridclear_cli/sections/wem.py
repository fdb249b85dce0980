"""The WEM: each company's position and risk report, allocations, IRCRs, margin calls, defaults and levies."""

from typing import Any

from gridclear.messages.wem import GetDefaults, GetWemPosition, RiskReport
from gridclear.money import ZERO, cents
from gridclear.runtime.client import Client
from gridclear_capacity.tables import ALLOCATIONS, IRCRS, PEAKS
from gridclear_cli.output import print_table
from gridclear_cli.replay import Played
from gridclear_cli.sections import positions
from gridclear_prudentials.wem.tables import MARGIN_CALLS
from gridclear_registry.tables import COMPANIES
from gridclear_settlement.wem.payments import WemDefaults
from gridclear_settlement.wem.tables import INVOICES, REALLOCATIONS, SHORTFALLS

ORDER = 45


async def collect(market: Client, played: Played) -> dict[str, Any]:
    if not (companies := [company.id for company in market.read("registry", COMPANIES) if company.market == "WEM"]):
        return {}
    questions = [market.envelope(GetWemPosition(participant=company), at=played.until) for company in companies]
    reports = {
        name: RiskReport.model_validate(a.result)
        for name, a in zip(companies, await market.submit(questions), strict=True)
    }
    defaults = await market.execute(GetDefaults(), at=played.until)
    nem = (await positions.collect(market, played))["positions"]
    return {
        "positions": nem | {company: report.position for company, report in reports.items()},
        "wem": {
            "risk_reports": reports,
            "allocations": market.read("capacity", ALLOCATIONS),
            "peak_intervals": market.read("capacity", PEAKS),
            "ircrs": [ircr.model_dump(exclude={"meters"}) for ircr in market.read("capacity", IRCRS)],
            "margin_calls": market.read("prudentials", MARGIN_CALLS),
            "invoices": market.read("settlement", INVOICES),
            "defaults": WemDefaults.model_validate(defaults.result).defaults,
            "shortfalls": sorted(market.read("settlement", SHORTFALLS), key=lambda row: (row.due, row.id)),
            "levy_reallocations": market.read("settlement", REALLOCATIONS),
        },
    }


def show(report: dict[str, Any]) -> None:
    if (wem := report.get("wem")) is None:
        return
    print_table(
        "WEM risk ($, with GST; positive when the company owes)",
        ["Company", "Unpaid", "Current", "Proposed", "Daily", "Prepayments", "Credit limit", "Called"],
        [
            (name, r.position.unpaid, *r.estimates.values(), r.position.deposits, r.credit_limit, cents(r.margin_call))
            for name, r in wem["risk_reports"].items()
        ],
    )
    print_table(
        "Capacity credit allocations",
        ["Allocation", "Ref", "Month", "Generator", "Customer", "Credits", "Status"],
        [(a.id, a.ref, a.month, a.generator, a.customer, a.credits, a.status) for a in wem["allocations"]],
    )
    print_table(
        "Payment defaults ($, with interest to the end)",
        ["Statement", "Due", "Missed", "Interest", "Still owed", "Status"],
        [(d.statement, d.due, d.missed, d.interest_charged, d.owing.total, d.status) for d in wem["defaults"]],
    )
    print_table(
        "Runs that were paid short ($)",
        ["Run", "Owed", "Total Amount", "Levied", "Paid on", "Refunded", "Still short", "Status"],
        [
            (
                *(s.id, s.owed, s.total_amount, cents(sum((levy.amount for levy in s.levies), ZERO))),
                *(
                    cents(s.passed_on),
                    cents(s.refunded),
                    cents(sum((c.total for c in s.creditors.values()), ZERO)),
                    s.status,
                ),
            )
            for s in wem["shortfalls"]
        ],
    )
    for year in wem["levy_reallocations"]:
        print_table(
            f"Default levies of {year.financial_year}-{(year.financial_year + 1) % 100:02}, shared again",
            ["Participant", "Absolute MWh", "Adjustment ($, owed to it)"],
            [(name, year.mwh.get(name), amount) for name, amount in year.adjustments.items()],
        )
