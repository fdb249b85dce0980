"""The registry's record."""

from gridclear.messages.base import EVERYONE
from gridclear.messages.registry import Company, ParameterSet, Participant
from gridclear.model import Model
from gridclear.nem.terms import ConnectionPoint, PointHistory
from gridclear.runtime import Table

PARTICIPANTS = Table("participants", Participant, audience=lambda participant: (participant.company,))
COMPANIES = Table("companies", Company, audience=lambda company: (company.id,))
HISTORIES = Table("point_histories", PointHistory)
POINTS = Table("connection_points", ConnectionPoint, audience=lambda point: (point.participant,))  # the newest version
PARAMETERS = Table("parameters", ParameterSet, audience=lambda _: (EVERYONE,))


class MeterUse(Model):
    point: str


METER_USES = Table("meter_uses", MeterUse)
