"""A made-up NEM in which commands are sent together, so that their effects race.

The commands of one submission commute: in any order they lead to the same statements and positions.
"""

import random
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from itertools import count

from gridclear.calendars import AEST
from gridclear.runtime.clock import advance

FIRST_DAY = date(2030, 6, 2)  # a Sunday
REGIONS = ("NSW1", "VIC1")
LOADS = {
    "ALDER": ("NSW1", -40),
    "BIRCH": ("VIC1", -25),
    "CEDAR": ("NSW1", -15),
    "GUM": ("NSW1", 60),
    "OAK": ("VIC1", 30),
}
THIN = "THIN"  # has margin for one of each pair of requests that race
DEFAULTER = "CEDAR"  # breaches its limit, and owes more than its security


class Trading:
    def __init__(self, market, variant=0):
        self.market, self.random, self.day = market, random.Random(variant), FIRST_DAY
        self.outcomes = []
        self._numbers = count()

    def _at(self, hour):
        return datetime.combine(self.day, time(), AEST) + timedelta(hours=hour)

    def _dollars(self, most):
        return Decimal(self.random.randint(1, 100 * most)) / 100

    async def together(self, hour, *steps):
        """Each step is who sends it, its tag and its fields."""

        async def nothing(_):
            pass

        market, at = self.market, self._at(hour)
        await advance(market, at, nothing)
        commands = [(by, market.catalogue.commands[do].model_validate(fields)) for by, do, fields in steps]
        sent = [market.envelope(command, by, at=at, id=f"trade-{next(self._numbers)}") for by, command in commands]
        self.outcomes += (outcomes := await market.submit(sent))
        return outcomes

    async def open(self):
        everyone = [*LOADS, THIN]
        await self.together(0, ("operator", "market.open", {"simulated": True}))
        await self.together(0, *(("operator", "participant.register", {"id": name}) for name in everyone))
        await self.together(
            0,
            *(
                ("operator", "agreement.sign", {"participant": name, "agreement": agreement})
                for name in everyone
                for agreement in ("energy_and_dollar", "swap_and_option")
            ),
            *((name, "credit_support.lodge", {"amount": 50_000_000}) for name in LOADS if name != DEFAULTER),
            (DEFAULTER, "credit_support.lodge", {"amount": 300_000}),
            (THIN, "credit_support.lodge", {"amount": 1000, "form": "cash", "ref": "cash"}),
            *(("operator", "prudential_margin.set", {"participant": name, "amount": 0}) for name in everyone),
        )
        points = ({"id": f"{n}-1", "participant": n, "region": region, "mw": mw} for n, (region, mw) in LOADS.items())
        await self.together(0, *(("operator", "point.register", point | {"loss_factor": "1.013"}) for point in points))

    def _prices(self, first, last):
        runs = [
            {
                "region": region,
                "day": self.day,
                "first_slot": first,
                "rrp": [self._dollars(400) for _ in range(first, last)],
            }
            for region in REGIONS
        ]
        return [("operator", "prices.publish", {"runs": [run]}) for run in runs]

    def _request(self, ref, credit, debit, agreement, value, first, last):
        """A submission, and the authorisation that goes with it."""
        terms = {"ref": ref, "credit": credit, "debit": debit, "region": self.random.choice(REGIONS)}
        terms |= {"agreement": agreement, "day_type": "FLAT", "start": first, "end": last, "contract_confirmed": True}
        strike = {"strike": 150} if agreement in ("SWAP", "CAP") else {}
        submit = (credit, "reallocation.submit", terms | strike | {"values": value})
        return submit, (debit, "reallocation.authorise", terms | {"total": 48 * value})

    def _requests(self):
        yesterday, pairs = self.day - timedelta(days=1), []
        for number in range(2):
            credit, debit = self.random.sample(sorted(LOADS.keys() - {DEFAULTER}), 2)
            agreement = self.random.choice(("MWh", "$", "SWAP", "CAP"))
            first = self.day + timedelta(days=self.random.choice((-1, -1, 1)))
            last = first + timedelta(days=self.random.randint(0, 3))
            pairs.append(
                self._request(f"r{self.day}-{number}", credit, debit, agreement, self._dollars(9), first, last)
            )
        rivals = [self._request(f"race{self.day}-{n}", "GUM", THIN, "$", 1000, yesterday, yesterday) for n in "ab"]
        return pairs + rivals

    def _weekly(self):
        """What happens on each day of the week. Each week is billed on the Tuesday after it, and paid on Thursday."""
        day, weekday = self.day, self.day.isoweekday() % 7
        this_week = day - timedelta(days=weekday)
        last_week = this_week - timedelta(days=7)
        if weekday == 0:
            dates = {name: day + timedelta(days=n) for name, n in (("preliminary", 8), ("final", 9), ("payment", 11))}
            return [("operator", "billing.set_week", {"start": day, **dates})]
        if weekday == 1:
            mwh = [-self._dollars(30) for _ in range(48)]
            readings = {"days": [{"meter": "ALDER-1", "day": this_week, "mwh": mwh}]}
            earmarked = {"amount": self._dollars(90_000), "period_start": this_week}
            return [("operator", "meter.publish", readings), ("BIRCH", "deposit.pay", earmarked)]
        if weekday == 2 and day - FIRST_DAY < timedelta(days=7):
            return [(DEFAULTER, "payment.withhold", {"period_start": this_week, "pays": 5000})]
        if weekday == 3 and last_week >= FIRST_DAY:
            end = datetime.combine(last_week, time(12), AEST)
            return [("operator", "price.set", {"region": "NSW1", "end": end, "rrp": self._dollars(9000)})]
        if weekday == 4 and last_week >= FIRST_DAY:
            return [("operator", "billing.revise", {"period_start": last_week})]
        return []

    async def trade_a_day(self):
        requests = self._requests() if self.day > FIRST_DAY else []
        payer = self.random.choice(sorted(LOADS))
        await self.together(
            9,
            *self._prices(0, 108),
            *(submit for submit, _ in requests),
            (THIN, "deposit.pay", {"amount": 48_000}),
            (payer, "deposit.pay", {"amount": self._dollars(50_000)}),
            ("operator", "charge.add", {"participant": payer, "kind": "fee", "amount": -self._dollars(900)}),
        )
        await self.together(
            9.1,
            *(authorise for _, authorise in requests),
            *self._weekly(),
            ("OAK", "credit_support.lodge", {"amount": self._dollars(9000), "form": "cash", "ref": f"c{self.day}"}),
            (payer, "position.get", {}),
        )
        await self.together(24, *self._prices(108, 288), ("operator", "clock.advance", {"to": self._at(24)}))
        self.day += timedelta(days=1)

    async def run(self, days):
        await self.open()
        for _ in range(days):
            await self.trade_a_day()
        return self
