"""A company's chance of a call: asked for, kept fresh for its pages, and announced at its own threshold."""

from datetime import timedelta
from decimal import Decimal
from typing import TYPE_CHECKING

from gridclear.messages.risk import EstimateRisk, Risk, RiskSummary, RiskTerms, RiskThreshold, SetRiskAlert
from gridclear.nem.accounts import Account
from gridclear.nem.intervals import market_day
from gridclear.nem.risk import wording
from gridclear.reference import directory
from gridclear.reference.risk_watch import AT_ONCE, EstimateDue, KeepRisk, KeptRisk, KeptRisks
from gridclear.runtime import Context, Handlers, Table
from gridclear_prudentials.outlook.forecast import prospect
from gridclear_prudentials.positions.accounts import subject
from gridclear_prudentials.positions.book import market_inputs
from gridclear_prudentials.tables import ACCOUNTS

if TYPE_CHECKING:
    from gridclear.nem.risk.estimate import Estimator

_CLEARED = Decimal("0.5")  # of the threshold, so that a chance which hovers there is announced once


class RiskAlert(RiskThreshold):
    company: str
    raised: bool = False


RISKS = Table("risks", KeptRisk, cached_rows=100, audience=lambda row: (row.company,))  # by company
RISK_ALERTS = Table("risk_alerts", RiskAlert, cached_rows=100, audience=lambda row: (row.company,))  # by company

handlers = Handlers()


def estimator(ctx: Context, terms: RiskTerms) -> "Estimator":
    from gridclear.nem.risk.estimate import Estimator  # numpy is slow to load

    return Estimator(market_inputs(ctx), terms)


@handlers.command(EstimateRisk)
def estimate_risk(ctx: Context, question: EstimateRisk) -> Risk:
    """A call is possible whenever the daily assessment finds the company above its trading limit (NER 3.3.11)."""
    company = prospect(ctx, subject(ctx, question.participant).company)
    return estimator(ctx, question).risk(company)


def _basis(account: Account) -> dict[str, object]:
    return {name: getattr(account, name) for name in ("trading_limit", "deposits", "changed_at")}


@handlers.command(EstimateDue)
def estimate_due(ctx: Context, _: EstimateDue) -> KeptRisks:
    """One is out of date when it is old, or when anything but a new price has moved its company. Oldest first."""
    if not (minutes := directory.rules(ctx).integer("forecast.refresh_minutes", market_day(ctx.now))):
        return KeptRisks(risks=())
    kept, accounts, old = ctx.items(RISKS), ctx.items(ACCOUNTS), ctx.now - timedelta(minutes=minutes)
    due = [name for name in accounts if name not in kept] + [
        row.company
        for row in sorted(kept.values(), key=lambda row: row.at)
        if row.at <= old or row.but(**_basis(accounts[row.company])) != row
    ]
    companies = [prospect(ctx, name) for name in due[:AT_ONCE]]
    return KeptRisks(
        risks=tuple(
            KeptRisk(
                **{name: getattr(risk, name) for name in RiskSummary.model_fields},
                **_basis(accounts[risk.company]),
                breach_chances=tuple(day.breach_chance for day in risk.days),
                call_chances=tuple(day.call_chance for day in risk.days),
            )
            for risk in (estimator(ctx, RiskTerms()).risks(companies) if companies else ())
        )
    )


@handlers.command(KeepRisk)
def keep_risk(ctx: Context, command: KeepRisk) -> None:
    if (before := ctx.get(RISKS, name := command.risk.company)) and before.at > command.risk.at:
        return  # another replica has kept a later one
    ctx.put(RISKS, name, command.risk)
    _judge(ctx, name)


@handlers.command(SetRiskAlert)
def set_alert(ctx: Context, command: SetRiskAlert) -> RiskAlert:
    name = subject(ctx, command.participant).company
    ctx.put(RISK_ALERTS, name, RiskAlert(company=name, **command.model_dump(exclude={"participant"})))
    _judge(ctx, name)
    return ctx.need(RISK_ALERTS, name)


def _judge(ctx: Context, name: str) -> None:
    alert, risk = ctx.get(RISK_ALERTS, name), ctx.get(RISKS, name)
    if not (alert and alert.chance and risk and risk.call_chances):
        return
    chance = (risk.call_chances if alert.of == "call" else risk.breach_chances)[alert.within_days]
    if (raised := chance >= alert.chance * (_CLEARED if alert.raised else 1)) == alert.raised:
        return
    ctx.put(RISK_ALERTS, name, alert.but(raised=raised))
    text = (
        f"{name}'s chance of a {alert.of} {wording.next_days(alert.within_days)} is estimated at "
        f"{wording.percent(chance)}, against its threshold of {(100 * alert.chance).normalize():f}%. {risk.summary}"
    )
    kind = "breach_forecast" if raised else "breach_forecast_cleared"
    ctx.notify(kind, text, participant=name, severity="warning" if raised else "info", chance=chance, of=alert.of)
