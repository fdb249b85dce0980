import pytest

from tests.controls.books import book, findings


@pytest.fixture
def run(market, play):
    """Plays a book, whose audit must then be clean unless it is to find something."""

    async def played(*arguments, finds=None, **parameters):
        result = await play(*(arguments if isinstance(arguments[0], dict) else book(*arguments, **parameters)))
        found = findings(market)
        assert [finds in finding for finding in found] == [True] if finds else found == [], found
        return result

    return played
