"""The handshake. June 2019's window is from 09:00 on 20 May to 17:00 on 1 August."""

from datetime import datetime

from gridclear.messages.capacity import SubmitAllocation
from gridclear.messages.registry import AdvanceClock
from gridclear.runtime.embedded import open_embedded
from gridclear.runtime.service import Service
from gridclear.runtime.tables import NOTICES
from gridclear_capacity.tables import ALLOCATIONS
from gridclear_market.services import all_services
from tests.support.market import play as play_on
from tests.support.market import refusals
from tests.wem.books import answers, customer, generator, lines, notices, scenario, step

BOOK = [generator("GEN", credits=100), customer("C1"), customer("C2")]
T = "2019-05-21T10:00"


def june(*steps, start="2019-05-19T08:00", end="2019-05-22T08:00", book=BOOK):
    return scenario(start, end, book, [*steps, step(start, "capacity_price.set", year=2018, price=120_000)])


def submit(ref, credits, to="C1", at=T, month="2019-06"):
    return step(at, "allocation.submit", "GEN", ref=ref, customer=to, month=month, credits=credits)


def act(verb, by, ref, at=T, **fields):
    return step(at, f"allocation.{verb}", by, ref=ref, **fields)


def states(result):
    return {row["ref"]: (row["status"], row["credits"]) for row in result["wem"]["allocations"]}


async def test_the_window_opens_ten_business_days_before_the_month(play):
    result = await play(june(submit("EARLY", 1, at="2019-05-20T08:59"), submit("A", 1, at="2019-05-20T09:00")))
    assert refusals(result) == {1: "window_not_open"}
    assert "open at 2019-05-20 09:00" in result["refused"][0]["reason"]
    assert [row["id"] for row in result["wem"]["allocations"]] == ["CCA000001"]


async def test_the_window_closes_at_the_meter_deadline_and_what_is_pending_lapses(play):
    last, late = "2019-08-01T17:00", "2019-08-01T17:01"
    steps = [submit("A", 10, at=last), act("accept", "C1", "A", last), submit("B", 5, at=last)]
    steps += [submit("C", 1, at=late), act("accept", "C1", "B", late), act("reverse", "C1", "A", late)]
    result = await play(june(*steps, start="2019-06-01T08:00", end="2019-08-09T08:00"))
    assert refusals(result) == dict.fromkeys((4, 5, 6), "window_closed")
    assert states(result) == {"A": ("accepted", "10.000"), "B": ("lapsed", "5.000")}
    assert lines(result, "GEN.non_stem.201906") == [("reserve_capacity", "900000.00"), ("gst", "90000.00")]
    assert lines(result, "C1.non_stem.201906") == [("reserve_capacity", "100000.00"), ("gst", "10000.00")]


async def test_pending_allocations_count_against_tradeable_credits_until_they_end(play):
    steps = [
        step(T, "credits.set", participant="GEN", credits=100, tradeable=80),
        submit("A", 50),
        submit("B", "30.001"),
    ]
    steps += [submit("B", 30, "C2"), act("withdraw", "GEN", "A"), act("reject", "C2", "B"), submit("C", 80)]
    result = await play(june(*steps, submit("D", "0.0005"), submit("E", 0), submit("C", 1)))
    assert refusals(result) == {3: "insufficient_credits", 8: "invalid", 9: "invalid", 10: "ref_in_use"}
    assert states(result) == {"A": ("withdrawn", "50.000"), "B": ("rejected", "30.000"), "C": ("submitted", "80.000")}


async def test_submissions_sent_together_cannot_share_the_same_credits(play, market):
    await play(june())
    at, command = (
        datetime.fromisoformat("2019-05-22T10:00+08:00"),
        SubmitAllocation(customer="C1", month="2019-06", credits=60),
    )
    outcomes = await market.submit([market.envelope(command, "GEN", at=at) for _ in range(2)])
    assert [outcome.status for outcome in outcomes] == ["accepted", "refused"]


async def test_only_the_right_party_may_take_each_step_and_both_hear_of_it(play, market):
    steps = [submit("A", 10), act("accept", "GEN", "A"), act("accept", "C2", "CCA000001"), act("withdraw", "C1", "A")]
    steps += [act("reverse", "GEN", "A"), act("accept", "C1", "CCA000001"), act("withdraw", "GEN", "A")]
    steps += [act("amend", "GEN", "A", credits=5), act("reverse", "GEN", "A"), act("reverse", "GEN", "A")]
    steps += [act("reject", "C1", "A"), act("reverse", "C1", "A"), act("withdraw", "C1", "A")]
    result = await play(june(*steps, act("reverse", "C1", "A"), act("reverse", "GEN", "A")))
    assert refusals(result) == {
        2: "not_permitted",
        3: "unknown_allocation",
        4: "not_permitted",
        5: "wrong_status",
        7: "wrong_status",
        8: "not_over_allocated",
        10: "already_requested",
    }
    told = [notice for notice in market.read("capacity", NOTICES) if "allocation" in notice.details]
    assert " ".join(notice.kind.removeprefix("allocation_") for notice in told) == (
        "submitted accepted reversal_requested reversal_rejected reversal_requested reversal_withdrawn "
        "reversal_requested reversed"
    )
    assert {notice.audience for notice in told} == {("GEN", "C1")}


async def test_acceptance_checks_the_generator_and_reversal_the_customer_and_a_refusal_changes_nothing(play):
    start, day11, day21 = "2019-06-01T08:00", "2019-06-11T10:00", "2019-06-21T10:00"
    steps = [
        step(start, "charge.add", participant="GEN", kind="non_compliance", amount=-500_000),
        step(start, "ircr.set", participant="C1", month="2019-06", mw=30),
        submit("A", 30, at="2019-06-01T10:00"),  # no day is past, so it costs nothing yet
        act("accept", "C1", "A", day11),  # the generator has earned $366,667 and owes $550,000
        step(day21, "position.get", "GEN"),
        act("accept", "C1", "A", day21),  # its margin is $183,333.33, and this costs $220,000
        step(day21, "position.get", "GEN"),
        step(day21, "prepayment.pay", "GEN", amount="36666.67"),
        act("accept", "C1", "A", day21),
        act("reverse", "C1", "A", day21),
        act("reverse", "GEN", "A", day21),  # the customer would owe $220,000, with no credit support
    ]
    result = await play(june(*steps, start=start, end=day21))
    assert refusals(result) == dict.fromkeys((4, 6, 11), "insufficient_margin")
    assert "C1's outstandings" in result["refused"][2]["reason"]
    assert answers(result)[0] == answers(result)[1]
    assert states(result) == {"A": ("accepted", "30.000")}
    assert [result["positions"][name]["trading_margin"] for name in ("GEN", "C1")] == ["0.00", "0.00"]


async def test_a_generator_that_amends_in_time_is_not_scaled(play):
    steps = [
        submit("A", 40),
        act("accept", "C1", "A"),
        submit("B", 50, "C2"),
        act("accept", "C2", "B"),
        submit("C", 10),
    ]
    steps += [step(T, "credits.set", participant="GEN", month="2019-06", until="2019-06", credits=70)]
    steps += [act("accept", "C1", "C"), act("amend", "GEN", "B", credits=29), act("amend", "GEN", "B", credits=30)]
    result = await play(june(*steps, end="2019-05-25T08:00"))
    assert refusals(result) == {7: "insufficient_credits", 8: "bad_amendment"}
    assert states(result) == {"A": ("accepted", "40.000"), "B": ("accepted", "30.000"), "C": ("submitted", "10.000")}
    assert len(notices(result, "over_allocation_resolved")) == 1


async def test_a_check_that_prudentials_never_answers_is_refused_and_changes_nothing(tmp_path):
    def deaf(service):
        copy = Service(service.name, [service], service.partitioned, service.passive)
        copy.events = {kind: found for kind, found in copy.events.items() if kind.tag != "AllocationCheckRequested"}
        return copy

    async with open_embedded([deaf(service) for service in all_services()], tmp_path) as market:
        await play_on(market, june(end="2019-05-21T08:00"))
        at = datetime.fromisoformat(f"{T}+08:00")
        pending = await market.execute(SubmitAllocation(customer="C1", month="2019-06", credits=100), "GEN", at=at)
        assert pending.status == "pending"
        await market.execute(AdvanceClock(to=at.replace(minute=15)), at=at.replace(minute=15))
        assert (await market.outcome(pending.do, pending.id)).refusal.code == "check_timed_out"
        assert market.read("capacity", ALLOCATIONS) == []
