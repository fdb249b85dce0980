"""A replay's report as tables for people, and its statements as files."""

from pathlib import Path

from gridclear import statement_table
from gridclear.errors import InputError
from gridclear.files.export import to_csv
from gridclear.messages.prudentials import Position
from gridclear.money import ZERO, cents
from gridclear.runtime.client import Client
from gridclear_cli.output import print_json, print_table, say, warn
from gridclear_market.report import Report
from gridclear_settlement.tables import STATEMENTS


def _standing(position: Position) -> str:
    if position.complete:
        return position.status
    return "incomplete" if position.status == "ok" else f"{position.status}, incomplete"


def show_positions(report: Report) -> None:
    positions = [position for position in report["positions"].values() if isinstance(position, Position)]
    times = {position.assessed_to for position in positions if position.assessed_to or not position.complete}
    shared = times.pop() if len(times) == 1 else None
    headings = ["Company", "Outstandings", "Trading limit", "Trading margin", "Status", "Assessed to"][
        : 5 if shared else 6
    ]
    print_table(
        f"Positions{f' to {shared:%Y-%m-%d %H:%M}' if shared else ''} ($; outstandings are positive when owing)",
        headings,
        [
            (p.company, p.outstandings, p.trading_limit, p.trading_margin, _standing(p), p.assessed_to)[: len(headings)]
            for p in sorted(positions, key=lambda position: position.trading_margin)
        ],
    )


def show_notices(report: Report) -> None:
    other = [notice for notice in report["notices"] if notice["severity"] != "info"]
    for title, notices in (
        ("Trading limits crossed", report["alerts"]),
        ("Warnings", report["warnings"]),
        ("Other alerts", other),
    ):
        rows = [(notice["at"], notice["kind"].replace("_", " "), notice["text"]) for notice in notices]
        print_table(f"{title} (market time)", ["At", "Kind", "Detail"], rows)


def show_credit(report: Report) -> None:
    print_table(
        "Credit limits ($)",
        ["Company", "Maximum credit limit", "Calculated margin", "Futures reduction", "Credit support", "Short by"],
        [
            (
                row.company,
                row.maximum_credit_limit,
                row.prudential_margin,
                row.futures_reduction,
                row.credit_support,
                row.credit_support_shortfall,
            )
            for row in report.get("credit_limits", {}).values()
        ],
    )
    print_table(
        "Call notices ($; market time)",
        ["Call", "Issued", "Deadline", "Amount", "Remaining", "Status"],
        [
            (call.id, call.issued, call.deadline, call.amount, call.remaining, call.status.replace("_", " "))
            for call in report.get("calls", ())
        ],
    )
    print_table(
        "Default notices (market time)",
        ["Company", "On", "Declared", "Cure by", "Status"],
        [(d.company, d.reference, d.declared, d.cure_by, d.status) for d in report.get("default_notices", ())],
    )
    rows: list[tuple[object, ...]] = []
    for day in report.get("shortfalls", ()):
        rows += [(day.day, share.statement, share.owed, share.short, share.recovered) for share in day.shares]
        if day.unshared:
            left = day.recovered - sum(share.recovered for share in day.shares)
            rows.append((day.day, "The market's own accounts", None, day.unshared, left))
    print_table("Shortfalls ($)", ["Due", "Borne by", "Owed", "Paid short by", "Recovered"], rows)


def show_steps(report: Report) -> None:
    rows = [(row["step"], row["by"], row["do"], row["reason"], row["clause"]) for row in report["refused"]]
    print_table("Refused steps", ["Step", "By", "Command", "Reason", "Clause"], rows)
    for answer in report["answers"]:
        say(f"Step {answer['step']}, {answer['do']}:")
        print_json(answer["result"])
    verdicts = (
        (row["step"], row["do"], row["refusal"].reason if row["refusal"] else "Accepted")
        for row in report.get("dry_runs", ())
    )
    print_table("Dry runs", ["Step", "Command", "Verdict"], verdicts)


def show_futures(report: Report) -> None:
    if not (futures := report.get("futures")):
        return
    columns = ("id", "participant", "contract", "contracts", "lodgement_price", "status", "paid", "minimum_deposit")
    print_table(
        "Futures offset arrangements ($)",
        ["Id", "Participant", "Contract", "Number", "Lodged at", "Status", "Paid", "Minimum deposit"],
        ([row[name] for name in columns] for row in futures["arrangements"]),
    )
    print_table(
        "Futures invoices with something to pay ($)",
        ["Arrangement", "Day", "DSPt", "DSPh", "Payment", "Top-up", "Status"],
        (
            (i.arrangement, i.calculation_day, i.price, i.highest_price, cents(i.payment), cents(i.top_up), i.status)
            for i in futures["invoices"]
            if i.amount
        ),
    )


def show_statements(report: Report) -> None:
    title = "Statements ($; positive when owed to the participant)"
    spot = [statement for statement in report["statements"] if statement["segment"] == "spot"]
    print_table(
        title,
        ["Statement", "Energy", "GST", "Reallocations", "Other", "Total"],
        [
            (s["id"], *(parts := (s["energy"], s["gst"], s["reallocations"])), s["total"] - sum(parts), s["total"])
            for s in spot
        ],
    )
    print_table(
        "Other statements" if spot else title,
        ["Statement", "From", "To", "Total"],
        [
            (s["id"], s["period_start"], s["period_end"], s["total"])
            for s in report["statements"]
            if s["segment"] != "spot"
        ],
    )


def show_wem(report: Report) -> None:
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


def show_auction(report: Report) -> None:
    if not (auction := report.get("auction")):
        return
    print_table(
        "Auction results ($ a unit)",
        ["Auction", "Contract", "Category", "Primary", "Offered", "Sold", "Cancelled", "Price"],
        [
            (
                r.auction,
                r.contract,
                r.category,
                r.primary_units,
                r.units_offered,
                r.units_sold,
                r.units_cancelled,
                r.price,
            )
            for r in auction["results"]
        ],
    )
    earned = {(row.quarter, row.category, row.participant): row.net for row in auction["earnings"]}
    print_table(
        "Auction units",
        ["Quarter", "Category", "Holder", "Units", "Status", "Earned, after fees"],
        [
            (*(name := (row.quarter, row.category, row.participant)), row.units, row.status, earned.get(name))
            for row in auction["holdings"]
        ],
    )
    print_table(
        "Auction accounts ($)",
        ["Participant", "Status", "Cash security", "Exposure", "Fees carried"],
        [
            (row.participant, row.status.replace("_", " "), row.cash_security, row.exposure, row.fees_carried)
            for row in auction["accounts"]
        ],
    )
    print_table(
        "Auction close-outs ($)",
        ["Participant", "At", "Profit", "Loss", "Other amounts", "Security applied", "Debt", "Refund"],
        [
            (r.participant, r.at, r.total_profit, r.total_loss, r.other_amounts, r.security_applied, r.debt, r.refund)
            for r in auction["close_outs"]
        ],
    )


def show_unpriced(report: Report) -> None:
    for warning in report["file_warnings"]:
        warn(warning)


def show(report: Report) -> None:
    show_positions(report)
    show_notices(report)
    show_credit(report)
    show_steps(report)
    show_futures(report)
    show_statements(report)
    show_wem(report)
    show_auction(report)
    show_unpriced(report)


def write_statements(market: Client, folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for statement in market.read("settlement", STATEMENTS):
            (folder / f"{statement.id}.csv").write_bytes(to_csv(statement_table.rows(statement)))
    except OSError as error:
        raise InputError(f"{folder}: the statements cannot be written: {error.strerror}") from None
