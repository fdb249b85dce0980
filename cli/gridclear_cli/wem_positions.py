"""A WEM company's position as tables: its risk report, and what lies behind it."""

from collections.abc import Callable, Sequence
from typing import Any

from gridclear.messages.wem import RiskReport
from gridclear.money import cents, dollars
from gridclear.nem.workings import Working
from gridclear_cli.output import print_json, print_table, say, warn, warn_of_gaps
from gridclear_settlement.wem.explanation import ExposureExplained


def show_risk(report: RiskReport) -> None:
    p = report.position
    rows = [
        ("Invoices not paid", p.unpaid),
        (f"+ Estimated exposure ({report.method})", p.unbilled),
        ("- Prepayments", p.deposits),
        ("= Outstanding amount", p.outstandings),
        ("Credit support", p.credit_support),
        ("Trading limit", p.trading_limit),
        ("Trading margin", p.trading_margin),
        ("Credit limit", report.credit_limit),
        ("Margin call to meet", report.margin_call),
    ]
    under = f", under the {report.rules} rules" if report.rules else ""
    print_table(f"{report.company} at {report.at:%Y-%m-%d %H:%M} AWST{under} ($, with GST)", ["Part", "Amount"], rows)
    warn_of_gaps(p.company, p.missing)
    if report.unpriced_days:
        warn(f"The daily estimate lacks a price on {report.unpriced_days} days.")
    if report.weekly and not (report.stem_days or report.non_stem_days):
        return  # the rest is of the monthly rules
    print_table("Estimates", ["Method", "Estimated exposure"], report.estimates.items())
    segments = [("STEM", report.stem_days, report.stem), ("Non-STEM", report.non_stem_days, report.non_stem)]
    if report.weekly:
        segments = [segment for segment in segments if segment[1]]
        segments.append(("Weekly, with allocations", (report.day - report.weekly.since).days, report.weekly))
    print_table(
        f"Days without an invoice, over which allocations are worth {dollars(report.allocated)} to it",
        ["Segment", "From", "Days", "Calculated, before allocations", "Last invoice", "Its days"],
        [
            (
                name,
                part.since,
                days,
                part.calculated,
                part.invoice and part.invoice.amount,
                part.invoice and part.invoice.days,
            )
            for name, days, part in segments
        ],
    )


def show_explained(
    risk: dict[str, Any], behind: dict[str, Any], as_json: bool, show_intervals: Callable[[Sequence[Working]], None]
) -> None:
    """From the answers to `wem.position.get` and `wem.position.explain`."""
    if as_json:
        print_json(behind | {"position": risk["position"], "risk_report": risk})
        return
    show_risk(RiskReport.model_validate(risk))
    explained = ExposureExplained.model_validate(behind)
    if explained.estimated_percent is not None:
        say(f"{explained.estimated_percent}% of unbilled energy is estimated.")
    kinds = list(dict.fromkeys(kind for row in explained.days for kind in row.parts))
    print_table(
        "Owed by the company for days without an invoice, with GST (--day shows a day's intervals)",
        ["Day", "Participant", *(kind.replace("_", " ").capitalize() for kind in kinds), "Owed"],
        [
            (
                str(row.first) if row.first == row.last else f"{row.first} to {row.last}",
                row.participant,
                *(row.parts.get(kind) and cents(row.parts[kind]) for kind in kinds),
                cents(row.owed),
            )
            for row in explained.days
        ],
    )
    unpaid: list[tuple[object, ...]] = [(x.statement, x.due, x.status, -x.outstanding) for x in explained.invoices]
    unpaid += [(row.statements[-1], None, "carried", -row.amount) for row in explained.carried]
    unpaid += [("Interest so far", None, "overdue", explained.interest)] if explained.interest else []
    print_table("Invoices", ["Invoice", "Due", "Status", "Unpaid"], unpaid)
    show_intervals(explained.intervals)
