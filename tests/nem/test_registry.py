from tests.support.books import START, book, flat_prices, owes, participant, registered, step
from tests.support.market import refusals

END = "2022-06-06T00:00"


async def test_bad_registrations_are_refused(play):
    steps = [
        step(START, "participant.register", id="GEN"),
        step(START, "participant.register", id="Operator"),
        step(START, "participant.register", id="WEST", company="GEN", market="WEM"),
        step(START, "participant.register", id="SPY", company="GEN2"),
        step(START, "participant.register", "GEN", id="MINE"),
        step(START, "point.register", participant="GEN", id="COPY", nmi="RETAIL-1", region="NSW1"),
        step(START, "parameter.set", name="gts", value=0),
        step(START, "parameter.set", name="gst", value=10),
        step(START, "clock.advance", to=END),
    ]
    result = await play(
        book(END, *steps, others=[participant("GEN2", company="GEN", prudential_margin=None)]), flat_prices(END)
    )
    assert list(refusals(result).values()) == [
        *("already_registered", "reserved_id", "wrong_market", "name_taken", "not_permitted", "meter_in_use"),
        *("unknown_parameter", "bad_parameter", "clock_ahead"),
    ]


async def test_a_company_moves_its_designation_and_is_assessed_as_one(play):
    second = participant("GEN2", 12, company="GEN", prudential_margin=None)
    steps = [step(START, "participant.designate", participant="GEN2"), *registered(START, debit="GEN2")]
    result = await play(book(END, *steps, others=[second]), flat_prices(END))
    assert (result["refused"], sorted(result["positions"])) == ([], ["GEN", "RETAIL"])
    assert owes(result, "GEN") == 480 - 2 * 31_680


async def test_a_request_cannot_be_authorised_once_a_letter_has_ended(play):
    submitted, authorised = registered(START)
    ended = step(START, "agreement.end", participant="RETAIL", agreement="energy_and_dollar")
    assert refusals(await play(book(END, submitted, ended, authorised), flat_prices(END))) == {3: "no_agreement"}


async def test_a_closed_points_meter_can_pass_to_a_new_point_and_unknown_meters_are_reported(play):
    again = step(START, "point.register", participant="GEN", id="NEW", nmi="RETAIL-1", region="NSW1")
    stray = step(END, "meter.publish", days=[{"meter": "TYPO", "day": "2022-06-05", "mwh": [1] * 48}])
    result = await play(book(END, step(START, "point.close", id="RETAIL-1"), again, stray), flat_prices(END))
    assert (result["refused"], ["TYPO" in warning for warning in result["file_warnings"]]) == ([], [True])


async def test_a_key_that_is_left_empty_is_absent(play):
    bare = {"id": "BARE", "agreements": None, "connection_points": None}
    assert owes(await play(book(END, others=[bare], files=None) | {"steps": None}), "BARE") == 0
