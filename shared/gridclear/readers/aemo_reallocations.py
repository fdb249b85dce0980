"""A reallocation as AEMO's Reallocations API writes it, in a request or in a saved answer."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import UTC, date, time
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import AliasChoices, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from pydantic.alias_generators import to_camel

from gridclear.calendars import AEST, REGIONS, Region
from gridclear.errors import InputError
from gridclear.files import Source, cells
from gridclear.files.layout import folded
from gridclear.messages.reallocations import SubmitReallocation
from gridclear.model import Id, Model, Number, Text
from gridclear.nem.terms import AgreementType, DayType
from gridclear.readers.aemo_answers import documents

T = TypeVar("T")
State = Literal["submitted", "registered", "cancelled"]

AGREEMENT_IDS: dict[str, AgreementType] = {"DOLLAR": "$", "MWh": "MWh", "SWAP": "SWAP", "CAP": "CAP", "FLOOR": "FLOOR"}
DAY_TYPES: dict[str, DayType] = {"FLAT": "FLAT", "BUSINESS": "BUSINESS", "NON_BUSINESS": "NON_BUSINESS"}
STEPS: dict[str, State] = {"SUBMIT": "submitted", "AUTHORISE": "registered", "CANCEL": "cancelled"}
STATES: dict[str, State] = {"SUBMITTED": "submitted", "AUTHORISED": "registered", "CANCELLED": "cancelled"}
REGIONAL = "SETT_REGIONAL"

_ID = re.compile(r"\d{8}\.RS\d+")


def spelt(choices: Mapping[str, T], text: object) -> T:
    """The choice that the text names, in any case."""
    for name, choice in choices.items():
        if isinstance(text, str) and (name == text or folded(text[:100]) == folded(name) != ""):
            return choice
    raise ValueError(f"expected one of {', '.join(choices)}")


def _one_of(choices: Mapping[str, object]) -> BeforeValidator:
    return BeforeValidator(lambda text: spelt(choices, text))


def day_named(text: object) -> date:
    """AEMO writes a day as its midnight in any zone. That of UTC or market time may also be given in another zone."""
    with suppress(ValueError):
        return cells.day(str(text))
    with suppress(ValueError):
        for zone in (AEST, UTC):
            if (moment := cells.moment(str(text), AEST).astimezone(zone)).time() == time():
                return moment.date()
    raise ValueError("expected a day such as 2026-12-01T00:00:00Z")


class AemoJson(Model):
    model_config = ConfigDict(extra="ignore", alias_generator=to_camel)

    @model_validator(mode="before")
    @classmethod
    def _nulls_are_absent(cls, given: object) -> object:
        return {key: value for key, value in given.items() if value is not None} if isinstance(given, dict) else given


class AemoPeriod(AemoJson):
    period_id: int
    reallocation_value: Number
    nrp: Number | None = None


class AemoReallocation(AemoJson):
    start_date: Annotated[date, BeforeValidator(day_named)]
    end_date: Annotated[date, BeforeValidator(day_named)]
    submitting_participant_id: Id
    counter_party_participant_id: Id
    agreement_type_id: Annotated[AgreementType, _one_of(AGREEMENT_IDS | {"$": "$"})]
    profile_type_id: Annotated[DayType, _one_of(DAY_TYPES)]
    region_id: Region
    credit_debit_indicator: Literal["C", "D"]  # the submitter's side
    submitting_participant_reference: Text = ""
    interval_length: (
        Annotated[Literal[5, 30], BeforeValidator(lambda given: {"5": 5, "30": 30}.get(str(given), given))] | None
    ) = None
    calendar_id: Annotated[str, _one_of({name: name for name in (REGIONAL, "NEM", *REGIONS)})] = "NEM"
    reallocation_profile: Annotated[tuple[AemoPeriod, ...], Field(max_length=288)]
    reallocation_id: Id | None = None
    step: Annotated[State, _one_of(STEPS | STATES)] | None = Field(
        None, validation_alias=AliasChoices("currentStepId", "current_StepId", "stepId")
    )

    @model_validator(mode="after")
    def _whole_day(self) -> Self:
        periods, priced = self.reallocation_profile, self.agreement_type_id not in ("$", "MWh")
        count = 1440 // self.interval_length if self.interval_length else 48 if len(periods) <= 48 else 288
        if sorted(period.period_id for period in periods) != list(range(1, count + 1)):
            raise ValueError(f"reallocationProfile: expected each periodId from 1 to {count}, once")
        if any(period.nrp is None if priced else period.nrp for period in periods):
            raise ValueError(f"reallocationProfile: a {self.agreement_type_id} has {'an' if priced else 'no'} nrp")
        return self

    def request(self) -> SubmitReallocation:
        parties = self.submitting_participant_id, self.counter_party_participant_id
        own, other = ("credit", "debit") if self.credit_debit_indicator == "C" else ("debit", "credit")
        periods = sorted(self.reallocation_profile, key=lambda period: period.period_id)
        return SubmitReallocation.model_validate(
            {
                own: parties[0],
                other: parties[1],
                f"{own}_reference": self.submitting_participant_reference,
                "region": self.region_id,
                "agreement": self.agreement_type_id,
                "day_type": self.profile_type_id,
                "start": self.start_date,
                "end": self.end_date,
                "calendar": self.region_id if self.calendar_id == REGIONAL else self.calendar_id,
                "values": [period.reallocation_value for period in periods],
                "strike": None if self.agreement_type_id in ("$", "MWh") else [period.nrp for period in periods],
            }
        )


def listed(document: Any) -> Iterator[dict[str, Any]]:
    """The reallocations in a body or an answer, however AEMO's operation wraps them."""
    waiting = [document]
    while waiting:
        if isinstance(found := waiting.pop(), list):
            waiting += reversed(found)
        elif isinstance(found, dict):
            inside = [found[name] for name in ("data", "reallocation", "reallocations") if name in found]
            waiting += inside
            if not inside:
                yield found


def read_saved(source: Source) -> list[tuple[str, AemoReallocation]]:
    """Each reallocation in saved answers, with its place. A list's steps are joined to the periods of single answers.

    AEMO's documents show getReallocation without the id that was asked for, so the file's name may give that.
    """
    found: dict[str, tuple[str, dict[str, Any]]] = {}
    for name, document in documents(source, "reallocation"):
        given, named = list(listed(document)), _ID.findall(name)[-1:]
        for number, fields in enumerate(given, 1):
            if named and len(given) == 1:
                fields = {"reallocationId": named[0]} | fields
            place = f"{name}, reallocation {number}"
            known = found.setdefault(str(fields.get("reallocationId") or place), (place, {}))[1]
            known |= {key: value for key, value in fields.items() if value not in (None, [])}
    saved = []
    for place, fields in found.values():
        try:
            deal = AemoReallocation.model_validate(fields)
            deal.request()
        except ValidationError as error:
            source.problems.add(*InputError.invalid(place, error).problems)
            continue
        if deal.reallocation_id and deal.step:
            saved.append((place, deal))
        else:
            source.problems.add(
                f"{place}: expected its reallocationId and currentStepId. "
                "Name the file for the id, and zip it with an answer of getReallocations."
            )
    return saved
