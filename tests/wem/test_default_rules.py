"""Seeded properties of the waterfall, the levy and its reallocation, against plain fractions."""

import random
from datetime import date
from decimal import Decimal
from fractions import Fraction

import pytest

from gridclear.wem.terms import Facility
from gridclear_settlement.rules import default_levy, waterfall, wem_energy
from gridclear_settlement.rules.waterfall import Creditor, Debt

CENT = Fraction(1, 100)
seeds = pytest.mark.parametrize("seed", range(100))


def money(rng):
    return Decimal(rng.choice((0, 1, 100, rng.randrange(10**4), rng.randrange(10**9)))) / 100


def names(rng):
    return [f"P{number}" for number in range(rng.randint(1, 9))]


@seeds
def test_first_payments_follow_the_formula_and_never_exceed_the_total_amount(seed):
    rng = random.Random(seed)
    given = {name: (money(rng), money(rng)) for name in names(rng)}
    owed = sum(net for net, _ in given.values())
    received = Decimal(rng.randint(0, int(120 * owed))) / 100
    paid = waterfall.first_payments(received, {name: waterfall.claim(*row) for name, row in given.items()})
    assert sum(map(sum, paid.values())) == min(received, owed)
    priority = Fraction(sum(map(min, given.values())))
    tnap, first = Fraction(owed) - priority, min(Fraction(received), priority)
    maa = min(Fraction(received) - first, tnap)
    for name, (net, claim) in given.items():
        capped = Fraction(min(net, claim))
        assert abs(Fraction(paid[name].priority) - capped * first / (priority or 1)) < CENT
        assert abs(Fraction(paid[name].nap) - (Fraction(net) - capped) * maa / (tnap or 1)) < CENT
        assert sum(paid[name]) <= net


@seeds
def test_recoveries_pay_priority_first_and_nobody_more_than_is_owed_with_interest(seed):
    rng = random.Random(seed)
    claims = {name: waterfall.claim(money(rng), money(rng)) for name in names(rng)}
    creditors = waterfall.reduced(claims, waterfall.first_payments(money(rng), claims))
    short, got, rate = {name: row.total for name, row in creditors.items()}, dict.fromkeys(creditors, 0), 0
    for number in range(1, 7):
        rate += (more := Fraction(rng.randrange(5), 10_000))
        before, recovered = waterfall.accrued(creditors, more), money(rng) if number < 6 else Decimal(10**9)
        creditors = waterfall.passed_on(recovered, before)
        paid = {name: before[name].total - row.total for name, row in creditors.items()}
        assert sum(paid.values()) == min(recovered, sum(row.total for row in before.values()))
        if any(row.priority.total for row in creditors.values()):
            assert all(row.rest == before[name].rest for name, row in creditors.items())
        for name in creditors:
            got[name] += paid[name]
            assert 0 <= got[name] <= Fraction(short[name]) * (1 + rate) + 3 * number * CENT  # each tier is rounded
    assert all(got[name] >= short[name] for name in short)


def test_a_recovery_follows_the_original_nap_and_not_what_is_still_owed():
    def creditor(nap, short):
        return Creditor(nap=nap, priority=Debt(), rest=Debt(principal=short))

    after = waterfall.passed_on(Decimal(60), {"A": creditor(100, 50), "B": creditor(100, 100), "C": creditor(100, 10)})
    assert {name: row.total for name, row in after.items()} == {"A": 25, "B": 75, "C": 0}


@seeds
def test_levies_add_up_to_the_shortfall_and_leave_out_defaulters(seed):
    rng = random.Random(seed)
    mwh = {name: default_levy.absolute_mwh(money(rng) * rng.choice((1, -1)) for _ in range(3)) for name in names(rng)}
    in_default, shortfall = {name for name in mwh if rng.random() < 0.3}, money(rng)
    levies = default_levy.levies(shortfall, default_levy.liable(mwh | {"SOUND": Decimal(1)}, in_default))
    assert sum(levies.values()) == shortfall and not in_default & levies.keys()
    liable = 1 + sum(Fraction(mwh[name]) for name in mwh.keys() - in_default)
    for name in mwh.keys() - in_default:
        assert abs(Fraction(levies[name]) - Fraction(shortfall * mwh[name]) / liable) < CENT


@seeds
def test_the_yearly_reallocation_sums_to_zero_and_keeps_each_levy_whole(seed):
    rng = random.Random(seed)
    paid = {f"L{number}": {name: money(rng) for name in names(rng)} for number in range(rng.randint(1, 4))}
    mwh = {name: money(rng) for name in names(rng)} | {"NEW": Decimal(1)}
    result = default_levy.reallocated(paid, mwh)
    assert sum(map(result.adjustment, {*mwh, *result.paid})) == 0
    assert all(sum(result.borne[levy].values()) == sum(paid[levy].values()) for levy in paid)
    for name in mwh:
        assert sum(shares[name] for shares in result.borne.values()) == result.due[name]
        assert (
            abs(Fraction(result.due[name]) - Fraction(result.pool) * Fraction(mwh[name]) / Fraction(sum(mwh.values())))
            < CENT
        )
        assert min(shares[name] for shares in result.borne.values()) >= 0


@pytest.mark.parametrize(("net_facilities", "expected"), [(False, 48 * 3 + 24 * 3), (True, 24 * 2 + 24 * 5)])
def test_generation_and_consumption_offset_only_within_a_facilitys_interval_unless_set_otherwise(
    net_facilities, expected
):
    facilities = [Facility(id=name, kind="load", participant="P", start=date(2021, 1, 1)) for name in "AB"]
    readings = {"A": ",".join(["-3"] * 48), "B": ",".join(["1", "-2"] * 24)}
    day = wem_energy.quantities(facilities, readings, [])["P"]
    assert wem_energy.valued(day, [None] * 48, net_facilities).absolute_mwh == expected
