"""The part of the Python API that needs no services: `value`, `forecast` and `read_prices`."""

import os
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal, localcontext
from importlib import import_module
from itertools import takewhile
from pathlib import Path
from typing import Any, TypeVar, cast, get_args

from pydantic import ValidationError

from gridclear.calendars import AEST, Calendar, CalendarName, days
from gridclear.cases import BookSource, exact, read_book
from gridclear.errors import InputError, Refusal
from gridclear.files import load
from gridclear.messages.outlook import PricePath
from gridclear.messages.prudentials import Position
from gridclear.messages.risk import RiskTerms
from gridclear.money import EXACT, ZERO, Twelfths, cents
from gridclear.nem import arrays, billing, daily_charges, limit_basis, numbering
from gridclear.nem import forecast as projection
from gridclear.nem.accounts import Account, Accrued, Assumptions, Bill, CreditSupport
from gridclear.nem.billing_calendar import TO_SATURDAY, WEEK, payment_time, payout_time, statement_time
from gridclear.nem.book import Book, gst_rate
from gridclear.nem.cash_flows import CompanyBilling
from gridclear.nem.exposure import Exposure
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import ended_by, market_day, midnight
from gridclear.nem.meter_names import kept_as
from gridclear.nem.risk.estimate import Estimator
from gridclear.nem.terms import ConnectionPoint, Reallocation
from gridclear.parameters import shipped
from gridclear.readers import price_files
from gridclear.readers.market_files import MarketFiles
from gridclear.results import InputWarning, Record, Result
from gridclear.rulebook import ALWAYS, Rulebook
from gridclear.scenario import Scenario
from gridclear.statement_table import subtotals

_Path = str | os.PathLike[str]
_M = TypeVar("_M", PricePath, RiskTerms)


def _read(kind: type[_M], fields: dict[str, Any]) -> _M:
    try:
        return kind.model_validate(exact(fields, "forecast"), context={"zone": AEST})
    except ValidationError as error:
        raise InputError.invalid("forecast", error) from None


class Valuation:
    """A NEM book at its `end`, with every invoice paid when due."""

    def __init__(self, book: BookSource) -> None:
        document, self._name, open_file = read_book(book)
        scenario = self._scenario = Scenario.read(document, self._name)
        if scenario.steps or scenario.market != "NEM":
            why = "steps" if scenario.steps else "the WEM"
            raise InputError(
                f"{self._name}: value() cannot play {why}. Use Market.replay, or list deals as `reallocations`."
            )
        if scenario.end is None:
            raise InputError(f"{self._name}: end: a valuation needs the time at which it is made")
        for name, given in scenario.parameters.items():
            shipped().check(name, given)
        given_points = [point for each in scenario.participants for point in each.connection_points]
        files = MarketFiles(map(open_file, scenario.files), scenario.end, given_points)
        fixed = dict.fromkeys(scenario.holidays, False) | dict.fromkeys(scenario.business_days, True)
        self._inputs = MarketInputs(
            now=scenario.end,
            opened=scenario.start,
            elapsed=scenario.end,
            rules=Rulebook(shipped().parameters, {name: {ALWAYS: each} for name, each in scenario.parameters.items()}),
            calendars={name: Calendar(name, fixed if name == "NEM" else {}) for name in get_args(CalendarName)},
            prices=files.prices,
            reading=files.reading,
            metered_to=files.metered_to.get,
            forecasts=files.forecasts,
            fixed_week=files.weeks.get,
            opted_in={each.company or each.id for each in scenario.participants if each.margin_offsets}.__contains__,
        )
        points = (point for each in scenario.participants for point in each.connection_points)
        if daily_charges.is_charged(self._inputs.rules) or files.has_ufe or any(point.ufe_share for point in points):
            raise InputError(f"{self._name}: value() cannot add fees, UFE or AEMO's amounts. Use Market.replay.")
        self._company_of = {each.id: each.company or each.id for each in scenario.participants}
        self._points = [
            ConnectionPoint.trusted(
                **dict(point), participant=each.id, company=each.company or each.id, after=scenario.start
            )
            for each in scenario.participants
            for point in each.connection_points
        ]
        if len(self._company_of) < len(scenario.participants):
            raise InputError(f"{self._name}: a participant is given twice")
        if len({kept_as(point.meter) for point in self._points}) < len(self._points):
            raise InputError(f"{self._name}: two connection points have the same meter")
        self._deals = [deal.registered(self._company_of, scenario.start) for deal in scenario.reallocations]
        with localcontext(EXACT):
            self._accruals = arrays.accrue(self._inputs, self._points, self._deals, files.book)
        self.warnings = list(files.warnings)
        if lacking := sorted(pair for pair in self._accruals.incomplete if pair[1] in self._company_of):
            first = f"{lacking[0][1]} in the week of {lacking[0][0]}"
            self.warnings.append(
                f"{len(lacking):,} weeks of participants lack an input, and have no statement: first {first}"
            )
        for text in self.warnings:
            warnings.warn(text, InputWarning, stacklevel=3)

    def _statements(self) -> Iterator[tuple[dict[str, Any], Twelfths]]:
        """Each complete week that has ended, as a row and as an exact amount."""
        blank = subtotals(())
        for week, accrued in sorted(self._accruals.weeks.items()):
            gst, days_of = gst_rate(self._inputs, week), {"period_start": week, "period_end": week + TO_SATURDAY}
            for name in sorted(accrued) if midnight(week + WEEK) <= self._inputs.now else ():
                if (week, name) not in self._accruals.incomplete:
                    energy, tax, deals = billing.amounts(accrued[name], gst)
                    parts = {"energy": cents(sum(energy.values())), "gst": tax, "reallocations": cents(sum(deals))}
                    row = {"participant": name, **days_of, **blank, **parts, "total": sum(parts.values())}
                    yield row, accrued[name].twelfths(gst)

    def statements(self) -> Result:
        """A row for each participant and week that has ended. One that lacks an input is left out, with a warning."""
        columns = ["participant", "period_start", "period_end", *subtotals(()), "total"]
        with localcontext(EXACT):
            return Result((row for row, _ in self._statements()), columns, warnings=self.warnings)

    def _bills(self) -> dict[str, list[Bill]]:
        """By company. Its statements for one day are netted: a debt is paid in the morning, and a credit later."""
        inputs, found, net = self._inputs, defaultdict(list), defaultdict[tuple[str, date], Decimal](Decimal)
        for row, twelfths in self._statements():
            week, name = row["period_start"], row["participant"]
            if statement_time((dates := inputs.billing_week(week)).final, inputs.rules) <= inputs.now:
                due, owed = payment_time(dates.payment, inputs.rules), -row["total"]
                if due <= inputs.now:
                    if not inputs.rules.flag("auto_pay", dates.payment):
                        raise InputError(f"{self._name}: with auto_pay off, only Market.replay can give positions")
                    net[self._company_of[name], dates.payment] += owed
                bill = Bill(
                    statement="", participant=name, period_start=week, due=due, accrued_twelfths=twelfths, unpaid=owed
                )
                found[self._company_of[name]].append(bill.but(unpaid=ZERO) if due <= inputs.now else bill)
        for (company, day), owed in net.items():
            if owed < 0 and inputs.now < payout_time(day, inputs.rules):
                last = next(bill for bill in found[company] if market_day(bill.due) == day)
                found[company].append(last.but(unpaid=owed, accrued_twelfths=ZERO))
        return found

    def _companies(self, only: str | None = None) -> Iterator[tuple[Exposure, limit_basis.Holdings, list[Bill]]]:
        inputs, bills, opened = self._inputs, self._bills(), self._inputs.opened
        reviewed = max(
            [opened, *takewhile(lambda at: at <= inputs.now, limit_basis.reviews(inputs, market_day(opened)))]
        )
        members, points, deals = defaultdict(list), defaultdict(list), defaultdict[str, list[Reallocation]](list)
        for each in self._scenario.participants:
            members[each.company or each.id].append(each)
        for point in self._points:
            points[point.company].append(point)
        for deal in self._deals:
            for company in deal.companies():
                deals[company].append(deal)
        for company, own in [(only, members[only])] if only else sorted(members.items()):
            book, support = Book(company, points[company], deals[company]), sum(each.credit_support for each in own)
            held = limit_basis.Holdings(company, book.points, book.legs, (), Assumptions(), cents(support))
            given = next((each.prudential_margin for each in own if each.prudential_margin is not None), None)
            account = Account(
                company=company,
                gap_days=(),
                credit_support=held.credit_support,
                given_margin=given,
                calculated_margin=limit_basis.calculate(inputs, held, reviewed).prudential_margin
                if given is None
                else ZERO,
                unpaid=sum((bill.unpaid for bill in bills[company]), ZERO),
                billed_twelfths=sum((bill.accrued_twelfths for bill in bills[company]), ZERO),
            )
            yield self._exposure(book, account, {each.id for each in own}), held, bills[company]

    def _exposure(self, book: Book, account: Account, participants: set[str]) -> Exposure:
        """The arrays give its closed days, unless it lacks an input: then each interval must be looked at."""
        inputs, weeks, accrued = self._inputs, self._accruals.weeks, Accrued()
        whole = not any((week, name) in self._accruals.incomplete for week in weeks for name in participants)
        latest_first = reversed(list(days(market_day(inputs.opened), inputs.today)))
        accruing = (day for day in latest_first if ended_by(day, inputs.now) and book.day_plan(inputs, day).terms)
        if whole and (day := next(accruing, None)):
            total = sum(
                each[name].twelfths(gst_rate(inputs, week))
                for week, each in weeks.items()
                for name in participants & each.keys()
            )
            open_day = book.day_plan(inputs, day).value(inputs.tape(day), ended_by(day, inputs.now))
            accrued = Accrued(open_day=day, closed_twelfths=total - open_day)
        exposure = Exposure(inputs, book, account, accrued, lambda _: ZERO)
        exposure.amend(inputs) if whole else exposure.revalue(inputs, book, market_day(inputs.opened))
        exposure.review(inputs)
        return exposure

    def positions(self) -> Result:
        """A row for each company."""
        with localcontext(EXACT):
            found = [Position.model_validate(dict(exposure.position(ZERO))) for exposure, *_ in self._companies()]
        return Result((position.model_dump() for position in found), Position.model_fields, "company", self.warnings)

    def _prospects(self, company: str | None = None) -> Iterator[projection.Prospect]:
        """Every company, or the one that is named."""
        if company and company not in {*self._company_of, *self._company_of.values()}:
            raise Refusal("unknown_participant", f"{company} is not in {self._name}.")
        for exposure, held, bills in self._companies(company and self._company_of.get(company, company)):
            lodged = {"amount": held.credit_support, "start": self._inputs.opened, "expiry": None, "status": "in_force"}
            support = CreditSupport.trusted(ref="CS1", company=held.company, participant="", form="guarantee", **lodged)
            yield projection.prospect_of(self._inputs, exposure, held, [support], CompanyBilling(bills))

    def forecast(self, company: str, **fields: Any) -> Record:
        """The company's margin ahead. The fields are those of the steps `position.forecast` and `position.risk`.

        Unless they choose a price path, it also has the chance of a call: `summary` in words, and `risk` in full.
        """
        of_risk = {name: fields.pop(name) for name in RiskTerms.model_fields.keys() - {"runs"} if name in fields}
        path, terms = _read(PricePath, fields), _read(RiskTerms, of_risk)
        if (chosen := fields.keys() - {"payments", "until", "runs"}) and of_risk:
            raise InputError(f"forecast: {min(of_risk)} is for many paths, and {min(chosen)} chooses one")
        with localcontext(EXACT):
            (prospect,) = self._prospects(company)
            found = Record(projection.forecast(self._inputs, prospect, path).model_dump())
            if not chosen:
                risk = Estimator(self._inputs, terms.but(runs=path.runs)).risk(prospect).model_dump()
                found.update(summary=risk["summary"], risk=Record(risk, days=Result(risk["days"])))
            return found

    def risks(self, **terms: Any) -> Result:
        """Every company's chance of a call and uncovered loss. `terms` are the fields of `position.risk`."""
        with localcontext(EXACT):
            found = Estimator(self._inputs, _read(RiskTerms, terms)).risks(self._prospects())
        return Result((risk.model_dump(exclude={"hedge"}) for risk in found), (), "company", self.warnings)

    def __repr__(self) -> str:
        return f"<Valuation of {self._name} at {self._inputs.now:%Y-%m-%d %H:%M}>"


def value(book: BookSource) -> Valuation:
    """What a NEM book owes, to the same cent as a replay, with no services. A book with `steps` is refused."""
    return Valuation(book)


def forecast(book: BookSource, company: str, **path: Any) -> Record:
    """`value(book).forecast(company, ...)`. A WEM book is replayed, and takes the fields of `wem.position.forecast`."""
    if read_book(book)[0].get("market") == "WEM":
        market = import_module("gridclear").Market.replay(book)  # which loads the services
        return cast("Record", market.do("wem.position.forecast", participant=company, **path))
    return Valuation(book).forecast(company, **path)


def read_prices(paths: _Path | Iterable[_Path]) -> Result:
    """NEM settlement prices from files of any known kind, by region and interval. A later file revises an earlier."""
    listed = [paths] if isinstance(paths, str | os.PathLike) else paths
    book = price_files.read_prices(load(Path(path)) for path in listed)
    rows = (
        {
            "region": region,
            "interval_end": numbering.end_of(number),
            "rrp": rrp,
            "demand": series.demand.get(number),
            "firm": number not in series.not_firm,
        }
        for region, series in sorted(book.series.items())
        for number, rrp in sorted(series.rrp.items())
    )
    gaps = [str(gap) for region in sorted(book.series) for gap in book.gaps(region)]
    return Result(rows, ("region", "interval_end", "rrp", "demand", "firm"), warnings=[*book.warnings, *gaps])
