from datetime import date, datetime
from decimal import Decimal

import pytest

from gridclear.calendars import AEST
from gridclear.messages.reallocations import AuthoriseReallocation
from gridclear_prudentials.tables import HOLDS
from gridclear_reallocations.tables import REQUESTS
from tests.support.books import authorise, book, flat_prices, owes, participant, registered, step, submit, terms
from tests.support.market import crossings, refusals

MONDAY, END = "2022-06-06T00:00", "2022-06-07T00:00"
A_DAY = 31_680
HEADER = "CREDITPARTICIPANTID,DEBITPARTICIPANTID,REGIONID,AGREEMENTTYPE,DAYTYPE,STARTDATE,ENDDATE,PERIODID,VALUE,NRP\n"


@pytest.fixture
def run(play):
    async def run(*steps, end=END, files=(), **more):
        return await play(book(end, *steps, **more), flat_prices(end) | dict(files))

    return run


def only_request(market):
    (request,) = market.read("reallocations", REQUESTS)
    return request


@pytest.mark.parametrize(
    ("changes", "worth"),
    [
        ({"agreement": "$"}, 48 * 2),
        ({"agreement": "MWh"}, 48 * 2 * 100),
        ({"agreement": "SWAP", "strike": 130}, 48 * 2 * -30),
        ({"agreement": "CAP", "strike": 70}, 48 * 2 * 30),
        ({"agreement": "CAP", "strike": 300}, 0),
        ({"agreement": "FLOOR", "strike": 125}, 48 * 2 * 25),
        ({"day_type": "BUSINESS"}, 0),
        ({"day_type": "NON_BUSINESS", "end": "2022-06-06"}, 48 * 2),
    ],
)
async def test_each_type_moves_its_amount_without_gst(run, changes, worth):
    result = await run(*registered(MONDAY, 2, **changes))
    assert (owes(result), owes(result, "GEN")) == (2 * A_DAY - worth, worth - 2 * A_DAY)


@pytest.mark.parametrize(("calendar", "worth"), [("NEM", 480), ("NSW1", 0)])
async def test_a_state_holiday_is_a_business_day_unless_that_calendar_is_chosen(run, calendar, worth):
    queens_birthday = {"start": "2022-06-13", "end": "2022-06-13", "day_type": "BUSINESS", "calendar": calendar}
    assert owes(await run(*registered(MONDAY, **queens_birthday), end="2022-06-14T00:00")) == 9 * A_DAY - worth


async def test_lodgement_is_refused_for_each_rule_of_table_1(run):
    others = [
        participant("BARE", agreements=["energy_and_dollar"]),
        participant("GEN2", company="GEN", prudential_margin=None),
        participant("STRICT", authorised_user="desk"),
    ]
    result = await run(
        submit(MONDAY, by="BARE"),
        submit(MONDAY, debit="BARE", agreement="CAP", strike=300),
        submit(MONDAY, debit="NOBODY"),
        submit(MONDAY, debit="GEN2"),
        submit(MONDAY, credit="GEN", debit="GEN2"),
        submit(MONDAY, end="2022-06-06", contract_confirmed=False),
        submit(MONDAY, [1] * 47),
        submit(MONDAY, region="WA1"),
        submit(MONDAY, agreement="CAP"),
        submit(MONDAY, start="2022-05-01"),
        submit(MONDAY, credit="STRICT") | {"user": "someone"},
        submit(MONDAY, by="operator"),
        submit(MONDAY, credit="STRICT", contract_confirmed=False) | {"user": "desk"},
        others=others,
    )
    assert list(refusals(result).values()) == [
        *("not_a_party", "no_agreement", "unknown_participant", "not_designated", "same_company"),
        *(
            "contract_not_confirmed",
            "invalid",
            "invalid",
            "invalid",
            "too_late",
            "not_authorised_user",
            "not_permitted",
        ),
    ]


async def test_only_the_other_party_authorises_and_only_with_the_same_details(market, run):
    result = await run(
        submit(MONDAY),
        authorise(MONDAY, by="RETAIL"),
        authorise(MONDAY, by="THIRD"),
        authorise(MONDAY, 481, end="2022-06-06"),
        authorise(MONDAY) | {"debit_reference": "ours", "credit_reference": "not ours"},
        authorise(MONDAY),
        others=[participant("THIRD")],
    )
    assert refusals(result) == {2: "own_request", 3: "unknown_request", 4: "details_differ", 6: "wrong_status"}
    assert "end, total" in result["refused"][2]["reason"]
    request = only_request(market)
    assert (request.id, request.status) == ("20220606.RS0001", "registered")
    assert (request.debit_reference, request.credit_reference) == ("ours", "")
    assert request.ex_ante_from == date(2022, 6, 15)


async def test_only_the_submitter_cancels_and_only_before_registration(run):
    def cancel(by, ref="r"):
        return step(MONDAY, "reallocation.cancel", by, ref=ref)

    steps = [submit(MONDAY), cancel("GEN"), cancel("RETAIL"), authorise(MONDAY)]
    result = await run(*steps, *registered(MONDAY, ref="s"), cancel("RETAIL", "s"))
    assert refusals(result) == {2: "not_the_submitter", 4: "wrong_status", 7: "wrong_status"}
    assert owes(result) == 2 * A_DAY - 480


@pytest.mark.parametrize(("at", "status"), [("2022-06-27T17:00", "registered"), ("2022-06-27T17:01", "expired")])
async def test_a_request_expires_after_17_00_on_the_16th_business_day(market, run, at, status):
    await run(submit(MONDAY), authorise(at), end="2022-06-28T00:00")
    assert only_request(market).status == status


async def test_under_the_short_cycle_a_request_closes_before_the_final_statement(market, play):
    start, end = "2026-11-01T00:00", "2026-11-02T00:00"
    await play(book(end, submit(start, start="2026-11-06", end="2026-11-06"), start=start), flat_prices(end, start))
    assert only_request(market).deadline == datetime(2026, 11, 16, 17, tzinfo=AEST)  # the final is on the 17th


@pytest.mark.parametrize(("values", "status"), [(660, "registered"), ("660.01", "cancelled")])
async def test_an_ex_post_debit_may_reach_the_limit_but_not_pass_it(market, run, values, status):
    await run(*registered(MONDAY, Decimal(values)))  # GEN is owed 48 x 660, and its limit is 0
    assert only_request(market).status == status
    assert market.read("prudentials", HOLDS) == []


async def test_a_party_in_breach_may_receive_a_credit(run):
    result = await run(*registered(MONDAY), support=1000)
    assert result["refused"] == []
    assert [kind for _, kind, _ in crossings(result)] == ["limit_breached"]


async def test_of_two_requests_that_fit_only_apart_exactly_one_registers(market, run):
    await run(submit(MONDAY, 400, "one"), submit(MONDAY, 400, "two"), end=MONDAY)
    at = datetime(2022, 6, 6, tzinfo=AEST)
    both = [
        market.envelope(AuthoriseReallocation(ref=ref, total=19_200, **terms()), "GEN", at=at) for ref in ("one", "two")
    ]
    assert sorted(outcome.status for outcome in await market.submit(both)) == ["accepted", "refused"]
    assert sorted(request.status for request in market.read("reallocations", REQUESTS)) == ["cancelled", "registered"]
    assert market.read("prudentials", HOLDS) == []


async def test_past_intervals_without_a_price_are_not_valued_at_zero(run):
    in_sa = {"agreement": "MWh", "region": "SA1"}
    late = step(MONDAY, "price.set", region="SA1", end="2022-06-05T00:05", until=MONDAY, rrp=10)
    result = await run(*registered(MONDAY, 1, **in_sa), late, authorise(MONDAY, 48, **in_sa))
    assert refusals(result) == {2: "price_missing"}
    assert owes(result) == 2 * A_DAY - 480


async def test_both_parties_notices_deregister_from_an_interval(market, run):
    def notice(by, after):
        return step("2022-06-05T09:00", "reallocation.deregister", by, ref="r", after=after, reason="Contract ended")

    steps = [notice("GEN", "2022-06-05T08:00"), notice("GEN", "2022-06-05T12:00"), notice("RETAIL", "2022-06-05T12:00")]
    result = await run(*registered("2022-06-05T00:00", end="2022-06-30"), *steps)
    assert refusals(result) == {3: "interval_past"}
    assert (only_request(market).status, owes(result)) == ("deregistered", 2 * A_DAY - 240)


async def test_the_operator_deregisters_only_on_a_ground_that_holds(run):
    def on(ground, by="operator"):
        return step(MONDAY, "reallocation.deregister", by, ref="r", ground=ground, reason="By notice")

    grounds = [on("parties_request"), on("condition_not_met"), on("default_event"), on("default_event", "GEN")]
    result = await run(*registered(MONDAY, end="2022-06-30"), *grounds, on("prudential_requirements"))
    assert list(refusals(result).values()) == ["no_notice", "no_condition", "no_default", "not_permitted"]
    assert owes(result) == 2 * A_DAY - 480


def upload_rows(agreement="$", strike="", periods=range(1, 49), debit="GEN"):
    return "".join(f"RETAIL,{debit},NSW1,{agreement},FLAT,2022/06/05,2022/06/05,{n},{n},{strike}\n" for n in periods)


def upload(name):
    return step(MONDAY, "reallocation.upload", "RETAIL", file=name, ref="up")


async def test_an_upload_lodges_each_request_once(market, run):
    file = {"f": HEADER + upload_rows() + upload_rows("cap", 90)}
    keyed = [authorise(MONDAY, 1176, "up"), authorise(MONDAY, 1176, "up-2", agreement="CAP")]
    result = await run(upload("f"), upload("f"), *keyed, files=file)
    assert (result["refused"], len(market.read("reallocations", REQUESTS))) == ([], 2)
    assert owes(result) == 2 * A_DAY - 1176 - 11_760


async def test_a_cid_upload_may_keep_periods_in_their_own_table(run):
    lines = [
        "C,MADE UP",
        "I,REALLOCATION,REQUEST,1," + HEADER.partition(",PERIODID")[0],
        "D,REALLOCATION,REQUEST,1,RETAIL,GEN,NSW1,$,FLAT,2022/06/05,2022/06/05",
        "I,REALLOCATION,INTERVAL,1,PERIODID,VALUE",
        *(f"D,REALLOCATION,INTERVAL,1,{n},2" for n in range(1, 289)),
    ]
    files = {"whole": "\n".join([*lines, 'C,"END OF REPORT",293']), "cut": "\n".join(lines)}
    result = await run(upload("cut"), upload("whole"), authorise(MONDAY, 576, "up"), files=files)
    assert (refusals(result), owes(result)) == ({1: "bad_input"}, 2 * A_DAY - 576)


@pytest.mark.parametrize(
    ("second", "says"),
    [
        (upload_rows("MWh", periods=range(1, 48)), "row 50: the request needs all 48 periods, and lacks 48"),
        (upload_rows("CAP"), "row 50: a CAP needs its strike"),
        (upload_rows(periods=[7]), "row 50, column PERIODID"),
        (upload_rows("MWh").replace(",9,9,", ",9,nine,"), "row 58, column VALUE"),
        (upload_rows(debit="NOBODY"), "row 50: NOBODY is not a registered participant"),
    ],
    ids=["short", "no strike", "period twice", "not a number", "unknown party"],
)
async def test_a_bad_upload_is_refused_whole_and_names_the_row(market, run, second, says):
    result = await run(upload("f"), files={"f": HEADER + upload_rows() + second})
    assert says in result["refused"][0]["reason"]
    assert market.read("reallocations", REQUESTS) == []


async def test_a_reference_on_the_first_row_stands_for_the_whole_request(market, run):
    rows = upload_rows().replace("\n", ",\n").replace(",\n", ",Winter hedge\n", 1)
    await run(upload("f"), files={"f": HEADER.replace("\n", ",CREDITREFERENCE\n") + rows})
    assert (only_request(market).credit_reference, only_request(market).period_total) == ("Winter hedge", 1176)


async def test_a_request_has_one_reversal_at_a_time(run):
    def reverse(by):
        return step(MONDAY, "reallocation.reverse", by, ref="r", new_ref=by)

    cancelled = step(MONDAY, "reallocation.cancel", "GEN", ref="GEN")
    result = await run(*registered(MONDAY), reverse("GEN"), reverse("RETAIL"), cancelled, reverse("RETAIL"))
    assert refusals(result) == {4: "already_reversed"}


async def test_two_counterparties_may_use_the_same_ref_and_values_are_checked_if_keyed(run):
    keyed = [authorise(MONDAY) | {"values": [20, 0] * 24}, authorise(MONDAY) | {"values": [10] * 48}]
    steps = [submit(MONDAY), submit(MONDAY, credit="THIRD"), *keyed, authorise(MONDAY, credit="THIRD")]
    result = await run(*steps, others=[participant("THIRD")])
    assert (refusals(result), owes(result, "THIRD")) == ({3: "details_differ"}, -480)
