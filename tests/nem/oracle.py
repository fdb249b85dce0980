"""A naive twin of NEM valuation: Fractions and a loop over every interval. It imports nothing from gridclear."""

from collections import defaultdict
from datetime import datetime, timedelta
from fractions import Fraction
from math import floor

FIVE_MINUTES_FROM = datetime(2021, 10, 1)
USUAL_DEMAND = 5000


def to_cents(amount):
    return Fraction(floor(abs(amount) * 100 + Fraction(1, 2)), 100) * (1 if amount > 0 else -1)


def minutes(end):
    return 5 if end > FIVE_MINUTES_FROM else 30


def pick(values, end):
    """A profile's value for an interval, and how many of the day's periods the profile has."""
    values = values if isinstance(values, list) else [values] * 48
    begins = end - timedelta(minutes=minutes(end))
    return Fraction(values[(begins.hour * 60 + begins.minute) * len(values) // 1440]), len(values)


def energy(point, end, price, demand):
    mw = -Fraction(point["demand_share"]) * demand if "demand_share" in point else pick(point["mw"], end)[0]
    return mw * Fraction(minutes(end), 60) * Fraction(point["loss_factor"]) * price


def reallocated(request, end, price):
    """To the credit party. The oracle's weeks have no national holiday."""
    day = (end - timedelta(minutes=1)).date()
    wanted = {"FLAT": True, "BUSINESS": day.weekday() < 5, "NON_BUSINESS": day.weekday() >= 5}[request["day_type"]]
    if not (wanted and request["start"] <= str(day) <= request["end"]):
        return None
    value, periods = pick(request["values"], end)
    volume = value * Fraction(minutes(end) * periods, 1440)
    strike = pick(request.get("strike", 0), end)[0]
    rates = {
        "$": 1,
        "MWh": price,
        "SWAP": price - strike,
        "CAP": max(price - strike, 0),
        "FLOOR": max(strike - price, 0),
    }
    return volume * rates[request["agreement"]]


class Oracle:
    def __init__(self, participants, prices):
        """`prices` maps each interval's end, in order, to a price and demand by region."""
        self.participants, self.prices = participants, prices
        self.company = {p["id"]: p.get("company", p["id"]) for p in participants}
        self.limit, self.owing = defaultdict(Fraction), defaultdict(Fraction)
        for p in participants:
            self.limit[self.company[p["id"]]] += Fraction(p["credit_support"])
        self.requests, self.past, self.breached, self.crossings, self.refused = [], [], set(), [], []

    def _judge(self, at):
        for company in sorted(self.limit):
            if (over := self.owing[company] > self.limit[company]) != (company in self.breached):
                self.breached ^= {company}
                self.crossings.append((company, "limit_breached" if over else "limit_restored", f"{at:%Y-%m-%dT%H:%M}"))

    def _amount(self, request, end):
        return reallocated(request, end, self.prices[end][request["region"]][0])

    def _move(self, request, amount):
        self.owing[self.company[request["credit"]]] -= amount
        self.owing[self.company[request["debit"]]] += amount

    def _interval(self, end):
        for p in self.participants:
            for point in p["connection_points"]:
                self.owing[self.company[p["id"]]] -= energy(point, end, *self.prices[end][point["region"]]) * 11 / 10
        for request in self.requests:
            self._move(request, self._amount(request, end) or 0)
        self.past.append(end)

    def _expected(self, region, end):
        """The price and demand that a projection takes for an interval."""
        if end <= self._now:
            return self.prices[end][region]
        if region not in self._means:
            days = sorted({(at - timedelta(minutes=1)).date() for at in self.past})[-7:]
            recent = [at for at in self.past if (at - timedelta(minutes=1)).date() in days]
            total = sum(self.prices[at][region][0] * minutes(at) for at in recent)
            self._means[region] = to_cents(total / sum(map(minutes, recent)))
        return self._means[region], USUAL_DEMAND

    def _fails_the_check(self, request, now):
        """Once on the past, and once on every interval before the seventh business day."""
        self._now, self._means, until = now, {}, datetime.combine(now.date(), datetime.min.time())
        for _ in range(7):
            until += timedelta(days=3 if until.weekday() == 4 else 2 if until.weekday() == 5 else 1)
        ahead = [self.past[-1]]
        while ahead[-1] < until:
            ahead.append(ahead[-1] + timedelta(minutes=minutes(ahead[-1] + timedelta(minutes=1))))

        def worth(deal, ends):
            return sum(reallocated(deal, end, self._expected(deal["region"], end)[0]) or 0 for end in ends)

        for ends in ([], ahead[1:]):
            amount = worth(request, self.past + ends)
            loser = self.company[request["debit" if amount > 0 else "credit"]]
            owing = self.owing[loser] + abs(amount)
            for p in (p for p in self.participants if self.company[p["id"]] == loser):
                for point in p["connection_points"]:
                    owing -= sum(energy(point, end, *self._expected(point["region"], end)) for end in ends) * 11 / 10
            for deal in self.requests:
                owing += worth(deal, ends) * (
                    (self.company[deal["debit"]] == loser) - (self.company[deal["credit"]] == loser)
                )
            if amount and owing > self.limit[loser]:
                return True
        return False

    def _step(self, number, step, submitted):
        if step["do"] == "deposit.pay":
            self.owing[self.company[step["by"]]] -= Fraction(step["amount"])
        elif step["do"] == "reallocation.submit":
            submitted[step["ref"]] = step
        else:
            request = submitted[step["ref"]]
            amount = sum(self._amount(request, end) or 0 for end in self.past)
            if self._fails_the_check(request, datetime.fromisoformat(step["at"])):
                self.refused.append(number)
            else:
                self.requests.append(request)
                self._move(request, amount)

    def run(self, steps):
        events = [(end, 0, None) for end in self.prices]
        events += [(datetime.fromisoformat(step["at"]), number, step) for number, step in enumerate(steps, 1)]
        submitted = {}
        for at, number, step in sorted(events, key=lambda event: event[:2]):
            self._step(number, step, submitted) if step else self._interval(at)
            self._judge(at)
        return self

    def statement(self, name, first, last):
        ends = [end for end in self.past if first < end <= last]
        by_region = defaultdict(Fraction)
        for point in next(p for p in self.participants if p["id"] == name)["connection_points"]:
            by_region[point["region"]] += sum(energy(point, end, *self.prices[end][point["region"]]) for end in ends)
        lines = {"energy": sum(map(to_cents, by_region.values()))}
        lines["gst"] = to_cents(Fraction(lines["energy"]) / 10)
        lines["reallocations"] = sum(
            to_cents(sum(self._amount(request, end) or 0 for end in ends)) * (1 if request["credit"] == name else -1)
            for request in self.requests
            if name in (request["credit"], request["debit"])
        )
        return lines | {"total": sum(lines.values())}
