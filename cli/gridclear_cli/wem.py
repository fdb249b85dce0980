"""`gridclear wem`: the WEM's two calculators, which need no market, and a kept market's risk report."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from gridclear_cli.output import DataDirOption, JsonOption, print_json, print_table

app = typer.Typer(help="Outstanding amounts and settlement in default in Western Australia.", no_args_is_help=True)


@app.command()
def exposure(
    case: Annotated[Path, typer.Argument(help="A YAML file: the last invoices, credits allocated and credit support.")],
    as_json: JsonOption = False,
) -> None:
    """Work out a participant's estimated exposure, outstanding amount and trading margin."""
    from gridclear.cases import read_case
    from gridclear.parameters import shipped
    from gridclear_prudentials.rules.wem_worksheet import ExposureCase, work

    given = read_case(case, ExposureCase)
    result = work(given, shipped())
    if as_json:
        print_json(result)
        return
    rows = [
        ("Invoices not paid", given.unpaid_invoices),
        (f"+ Estimated exposure ({result.method})", result.estimated_exposure),
        ("- Prepayments", given.prepayments),
        ("= Outstanding amount", result.outstanding_amount),
        ("Trading limit", result.trading_limit),
        ("Trading margin", result.trading_margin),
        ("Margin call", result.margin_call),
    ]
    print_table(f"On the trading day {given.date} ($, with GST)", ["Part", "Amount"], rows)
    title = f"Estimates, for {result.stem_days} STEM and {result.non_stem_days} non-STEM days without an invoice"
    print_table(title, ["Method", "Estimated exposure"], result.estimates.items())


@app.command()
def shortfall(
    case: Annotated[Path, typer.Argument(help="A YAML file: what was received, the creditors and metered MWh.")],
    as_json: JsonOption = False,
) -> None:
    """Work out each creditor's payment after a default, and the levy for what is short."""
    from gridclear.cases import read_case
    from gridclear.errors import InputError
    from gridclear.money import dollars
    from gridclear_settlement.rules.wem_worksheet import ShortfallCase, work

    given = read_case(case, ShortfallCase)
    try:
        result = work(given)
    except ValueError as error:
        raise InputError(f"{case}: {error}") from None
    if as_json:
        print_json(result)
        return
    print_table(
        f"Payments from a Total Amount of {dollars(given.received)}",
        ["Creditor", "Priority claim", "Paid on it", "NAP", "AAP", "Payment", "Short"],
        [
            (name, c.priority_claim, c.priority_paid, c.nap, c.aap, result.payments[name], c.short)
            for name, c in result.creditors.items()
        ],
    )
    print_table(
        f"Levy of {dollars(result.total_levy)}, for a shortfall of {dollars(result.shortfall)} with interest",
        ["Participant", "Absolute MWh", "Levy"],
        [(name, result.absolute_mwh[name], amount) for name, amount in result.levy.items()],
    )


@app.command()
def risk(
    participant: str,
    day: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], help="The report from the start of this trading day.")
    ] = None,
    data_dir: DataDirOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show a company's risk report from a market that was kept with `replay --data-dir`, or is live."""
    from asyncio import run

    from gridclear.errors import InputError
    from gridclear.messages.wem import GetWemPosition, RiskReport
    from gridclear.runtime.settings import Settings
    from gridclear_cli.folders import existing
    from gridclear_cli.wem_positions import show_risk
    from gridclear_market.attached import reach_market

    async def ask() -> RiskReport:
        question = GetWemPosition(participant=participant, day=day.date() if day else None)
        async with reach_market(existing(Settings.from_environment(data_dir))) as market:
            outcome = await market.execute(question, at=await market.clock())
        if outcome.refusal:
            raise InputError(outcome.refusal.reason)
        return RiskReport.model_validate(outcome.result)

    report = run(ask())
    if as_json:
        print_json(report)
        return
    show_risk(report)
