from gridclear_futures.tables import ACCOUNTS, ARRANGEMENTS, INVOICES
from tests.futures.book import arrangement, confirm, invoices, notices, registered, request, run, step, times, worth
from tests.support.market import refusals

END = "05-02T16:00"
BAD = [
    ({"contract": "BTU2022"}, "contract", "(3)(ii)"),
    ({"contract": "BNH2022"}, "contract", "(3)(ii)"),
    ({"region": "VIC1"}, "region", "(3)(i)"),
    ({"load_shape": "peak"}, "load_shape", "(3)(vii)"),
    ({"contracts": 0}, "contracts", "(3)(iv)"),
    ({"mwh_per_contract": 2184}, "mwh_per_contract", "(3)(v)"),
    ({"contract": "PNU2022"}, "mwh_per_contract", "(3)(v)"),
    ({"contract": "PNU2022", "mwh_per_contract": 2208}, "mwh_per_contract", "(3)(v)"),
    ({"first_interval": "2022-07-01T00:00"}, "first_interval", "(3)(iii)"),
    ({"last_interval": "2022-09-30T00:00"}, "last_interval", "(3)(iii)"),
    ({"cash_settlement_day": "2022-10-05"}, "cash_settlement_day", "(3)(vi)"),
    ({"lodgement_price": "149.99"}, "lodgement_price", "(3)(viii)"),
    ({"start": "2022-05-01"}, "start", "(1)(i)"),
    ({"start": "2022-10-01", "end": "2022-10-06"}, "start", "(1)(i)"),
    ({"end": "2022-05-02"}, "end", "(1)(ii)"),
    ({"end": "2022-10-07"}, "end", "(1)(ii)"),
    ({"clearing_participant": "RIVAL"}, "clearing_participant", "(2)"),
]


async def test_a_bad_request_names_the_field_and_clause_and_changes_nothing(play):
    result = await run(play, [request(**changes) for changes, _, _ in BAD], end=END)
    found = [(row["reason"].split(":")[0], row["clause"]) for row in result["refused"]]
    assert found == [(field, f"NER 3.3.2B(b){item}") for _, field, item in BAD]
    assert "futures" not in result
    assert not [notice for notice in result["notices"] if notice["kind"].startswith("futures")]


async def test_a_lodgement_price_that_cannot_be_checked_is_refused_and_the_operator_alerted(play):
    result = await run(play, [request(contract="BVU2022")], end=END)
    assert (refusals(result), times(result, "futures_price_missing")) == ({1: "price_missing"}, ["05-02T10:00"])
    assert "futures" not in result


async def test_a_confirmed_request_registers_and_the_notice_gives_its_details(play):
    full = {"region": "NSW", "load_shape": "Base", "mwh_per_contract": 2208, "cash_settlement_day": "2022-10-06"}
    term = {"first_interval": "2022-07-01T00:30", "last_interval": "2022-10-01T00:00"}
    result = await run(play, registered(contract="BNU2", holder="Retailer Hedging", **full, **term), end=END)
    assert (arrangement(result)["status"], arrangement(result)["deadline"][5:16]) == ("registered", "05-02T11:00")
    (notice,) = notices(result, "futures_registered")
    for detail in ("2022-05-02 to 2022-09-30", "10 BNU2022", "NSW1 base", "2,208 MWh", "2022-10-06", "$150.00"):
        assert detail in notice["text"]
    assert times(result, "futures_registration_due") == times(result, "futures_registration_overdue") == []


async def test_a_peak_request_keeps_its_own_size(play):
    steps = registered(contract="PNU2022", mwh_per_contract=945, lodgement_price=200)
    result = await run(play, steps, rows="2022-04-29,PNU2,200\n2022-05-02,PNU2,201\n", end="05-03T12:00")
    assert invoices(result, "amount") == {"05-03": "9450.00"}


async def test_a_late_confirmation_is_warned_of_and_then_catches_up(play):
    steps = [request(), confirm("05-04T14:00")]
    result = await run(play, steps, {"05-02": 151, "05-03": 153}, end="05-04T15:00")
    assert times(result, "futures_registration_due") == ["05-02T10:45"]
    assert times(result, "futures_registration_overdue") == ["05-02T11:00"]
    due = "2022-05-05T11:00:00+10:00"
    assert invoices(result, "amount", "due") == {"05-03": (worth(1), due), "05-04": (worth(2), due)}


async def test_only_the_parties_can_act_and_each_in_its_own_role(play):
    steps = [
        request(),
        request(),
        request(by="CLEARER", ref="b"),
        confirm(by="RETAILER"),
        confirm(by="OTHER_CLEARER"),
        step("05-02T10:10", "futures.cancel", "RIVAL", ref="20220502.FO0001"),
        step("05-02T10:10", "futures.cancel", "CLEARER", ref="a"),
        step("05-02T10:10", "futures.decline", "RETAILER", ref="a"),
        confirm(),
        step("05-02T10:20", "futures.cancel", "RETAILER", ref="a"),
        step("05-02T10:20", "futures.request_termination", "CLEARER", ref="a"),
        step("05-02T10:20", "futures.withhold", "RIVAL", participant="RETAILER"),
    ]
    assert refusals(await run(play, steps, end=END)) == {
        2: "ref_in_use",
        **dict.fromkeys((3, 4, 7, 8, 11, 12), "not_permitted"),
        **dict.fromkeys((5, 6), "unknown_arrangement"),
        10: "wrong_status",
    }


async def test_a_clearing_participant_sees_the_arrangement_but_not_its_money(play, market):
    await run(play, registered(), {"05-02": 151}, end="05-03T12:00")
    seen = {
        table: set(table.audience(market.read("futures", table)[0])) for table in (ARRANGEMENTS, ACCOUNTS, INVOICES)
    }
    assert seen == {ARRANGEMENTS: {"RETAILER", "CLEARER"}, ACCOUNTS: {"RETAILER"}, INVOICES: {"RETAILER"}}


async def test_one_holding_cannot_back_two_arrangements_on_the_same_day(play):
    steps = [
        request(end="2022-06-30"),
        confirm(held=9),
        confirm(),
        request("05-02T11:00", ref="b", start="2022-06-30"),
        confirm("05-02T11:10", 19, "b"),
        request("05-02T12:00", ref="c", start="2022-07-01"),
        confirm("05-02T12:10", 10, "c"),
        confirm("05-02T12:20", 20, "b"),
    ]
    result = await run(play, steps, end=END)
    assert refusals(result) == {2: "bad_contracts_held", 5: "bad_contracts_held"}
    assert [row["status"] for row in result["futures"]["arrangements"]] == ["registered"] * 3


async def test_a_request_that_is_cancelled_declined_or_never_confirmed_is_not_billed(play):
    steps = [
        *(request(ref=ref, end="2022-05-03") for ref in "abc"),
        step("05-02T10:05", "futures.cancel", "RETAILER", ref="a"),
        step("05-02T10:05", "futures.decline", "CLEARER", ref="b"),
        confirm("05-04T10:00", ref="c"),
    ]
    result = await run(play, steps, {"05-02": 160}, end="05-04T12:00")
    assert [row["status"] for row in result["futures"]["arrangements"]] == ["cancelled", "declined", "lapsed"]
    assert (refusals(result), result["futures"]["invoices"]) == ({6: "wrong_status"}, [])


async def test_peak_hours_that_hold_no_interval_refuse_a_peak_request(play):
    steps = [request(contract="PNU2022", mwh_per_contract=990, contracts="10")]
    result = await run(play, steps, end=END, parameters={"futures.peak_end": "07:00"})
    assert refusals(result) == {1: "bad_contract"}
