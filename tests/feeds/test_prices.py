from datetime import date, timedelta

from gridclear.calendars import AEST
from gridclear.messages.feeds import LoadFile, PublishPrices, SetPrice
from gridclear.nem.terms import PriceRun
from gridclear_feeds.timeline import Timeline
from tests.feeds.samples import end, nem12, price_and_demand, trading_is
from tests.files.samples import attached, zipped


async def test_a_repeat_is_dropped_and_a_changed_value_is_a_revision(feeds):
    await feeds.load(price_and_demand({1: 10, 2: 20}))
    result = await feeds.load(price_and_demand({1: "10.00", 2: 25, 3: 30}))
    assert (result["loaded"], result["revised"], result["repeated"]) == (1, 1, 1)
    assert feeds.prices() == [(1, 10), (2, 20), (2, 25), (3, 30)]


async def test_loading_a_file_twice_does_not_undo_a_revision_unless_asked(feeds):
    for rrp in (10, 20):
        await feeds.load(price_and_demand({1: rrp}))
    assert (await feeds.load(price_and_demand({1: 10}), "sample (1).csv"))["already_loaded"]
    assert feeds.prices() == [(1, 10), (1, 20)]
    await feeds.load(price_and_demand({1: 10}), again=True)
    assert feeds.prices()[-1] == (1, 10)


async def test_a_price_that_is_not_firm_never_replaces_a_firm_one(feeds):
    for rrp, status in [(10, "NOT FIRM"), (11, "NOT FIRM"), (11, "FIRM"), (12, "NOT FIRM")]:
        result = await feeds.load(trading_is(1, rrp, status))
    assert result["ignored"] == 1
    assert feeds.prices() == [(1, 10), (1, 11)]


async def test_another_copy_of_a_corrected_price_does_not_undo_the_correction(feeds):
    await feeds.load(trading_is(1, 10))
    await feeds.do(SetPrice(region="NSW1", end=end(1), rrp=15))
    await feeds.load(zipped({"copy.csv": trading_is(1, 10)}))
    assert feeds.prices() == [(1, 10), (1, 15)]


async def test_a_price_outside_the_cap_or_floor_is_flagged_and_kept(feeds):
    assert (await feeds.load(price_and_demand({1: 15100, 2: -1000})))["warnings"] == []
    (warning,) = (await feeds.load(price_and_demand({3: "15100.01", 4: -1001})))["warnings"]
    assert "above the cap of $15,100.00, and 1 more" in warning
    assert len(feeds.prices()) == 4
    assert feeds.notices() == ["price_outside_limits"]


async def test_a_gap_between_files_is_reported_until_it_is_filled(feeds):
    await feeds.load(price_and_demand({1: 10}))
    assert [gap["intervals"] for gap in (await feeds.load(price_and_demand({4: 10})))["gaps"]] == [2]
    assert (await feeds.do(SetPrice(region="NSW1", end=end(2), until=end(3), rrp=5)))["gaps"] == []


async def test_a_file_is_loaded_whole_or_not_at_all(feeds):
    file = attached(zipped({"a.csv": price_and_demand({1: 10}), "b.csv": nem12("E1", "x")}), "both.zip")
    outcome = await feeds.market.execute(LoadFile(file=file))
    assert outcome.refusal.reason.startswith("both.zip > b.csv, row 3, column 3: expected a number")
    assert feeds.heard == []


async def test_one_file_may_hold_several_kinds(feeds):
    result = await feeds.load(zipped({"a.csv": price_and_demand({1: 10}), "b.csv": nem12("E1", 1)}))
    assert {kind["kind"]: kind["loaded"] for kind in result["kinds"]} == {"NEM prices": 1, "days of meter channels": 1}


async def test_prices_more_than_an_hour_ahead_wait_for_a_later_load(feeds):
    feeds.now = end(0).replace(tzinfo=AEST)
    content = price_and_demand({12: 10, 13: 20})
    assert (await feeds.load(content))["premature"] == 1
    assert (await feeds.market.execute(SetPrice(region="NSW1", end=end(13), rrp=1))).refusal.code == "future_prices"
    assert feeds.prices() == [(12, 10)]
    feeds.now += timedelta(minutes=5)
    await feeds.load(content)
    assert feeds.prices() == [(12, 10), (13, 20)]


async def test_loading_the_rest_of_a_file_does_not_undo_a_revision_to_its_first_part(feeds):
    feeds.now = end(0).replace(tzinfo=AEST)
    content = price_and_demand({12: 10, 13: 20})
    await feeds.load(content)
    await feeds.market.execute(SetPrice(region="NSW1", end=end(12), rrp=15))
    too_soon = await feeds.load(content)
    assert [too_soon[count] for count in ("loaded", "revised", "repeated", "premature")] == [0, 0, 1, 1]
    feeds.now += timedelta(minutes=5)
    rest = await feeds.load(content)
    assert [rest[count] for count in ("loaded", "revised", "repeated", "premature")] == [1, 0, 1, 0]
    assert feeds.prices() == [(12, 10), (12, 15), (13, 20)]
    assert (await feeds.load(content))["already_loaded"]


async def test_events_hold_every_region_of_at_most_a_week_in_time_order(feeds):
    days = [date(2022, 6, 5) + timedelta(n) for n in range(9)]
    runs = [PriceRun(region=r, day=day, first_slot=0, rrp=[1]) for r in ("SA1", "NSW1") for day in reversed(days)]
    await feeds.do(PublishPrices(runs=runs))
    assert [[(run.day, run.region) for run in event.runs] for event in feeds.heard] == [
        [(day, region) for day in week for region in ("NSW1", "SA1")] for week in (days[:7], days[7:])
    ]


async def test_the_billing_calendar_fixes_a_weeks_dates_once(feeds):
    table = (
        "I,BILLING_CONFIG,BILLINGCALENDAR,2,WEEKNO,STARTDATE,PRELIMINARYSTATEMENTDATE,FINALSTATEMENTDATE,PAYMENTDATE,"
        "REVISION1_STATEMENTDATE\nD,BILLING_CONFIG,BILLINGCALENDAR,2,24,2022/06/05 00:00:00,2022/06/16 00:00:00,"
        "2022/07/05 00:00:00,2022/07/07 00:00:00,2022/10/25 00:00:00\n"
    )
    await feeds.load(table)
    assert (await feeds.load(f"{table}\n"))["repeated"] == 1
    ((week,),) = (event.weeks for event in feeds.heard)
    assert (week.start, week.payment, week.revisions) == (date(2022, 6, 5), date(2022, 7, 7), (date(2022, 10, 25),))


def test_a_replay_gets_each_price_once_from_the_end_of_its_interval():
    timeline = Timeline([attached(price_and_demand(dict.fromkeys(range(1, 3001), 7))), attached(nem12("E1", 1))])
    first = end(1).replace(tzinfo=AEST)

    def sizes(until):
        return [sum(len(run.rrp) for run in command.runs) for command in timeline.release(until)]

    assert [command.tag for command in timeline.release(first - timedelta(seconds=1))] == ["meter.publish"]
    assert [sizes(first), sizes(first), sizes(first + timedelta(days=30))] == [[1], [], [2015, 984]]
