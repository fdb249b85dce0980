"""Real episodes that a forecast can replay on today's book. Their prices are not shipped, and must be loaded."""

from datetime import date
from typing import Literal, NamedTuple

EpisodeName = Literal["january-2019", "january-2020", "may-2021", "june-2022", "february-2024", "may-2024"]


class Episode(NamedTuple):
    first_day: date
    what: str


EPISODE_DAYS = 21
EPISODES: dict[EpisodeName, Episode] = {
    "january-2019": Episode(date(2019, 1, 11), "the heatwave in Victoria and South Australia"),
    "january-2020": Episode(date(2020, 1, 20), "heat, and the storm that cut off South Australia"),
    "may-2021": Episode(date(2021, 5, 17), "the failure of Callide C in Queensland"),
    "june-2022": Episode(date(2022, 6, 1), "the fuel shortage and the market's suspension"),
    "february-2024": Episode(date(2024, 2, 8), "the storm that brought down lines in Victoria"),
    "may-2024": Episode(date(2024, 5, 2), "outages and administered prices in New South Wales"),
}
