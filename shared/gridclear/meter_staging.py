"""Sends a large file of meter data straight to the partitions of metering, so that no price waits behind it.

What then goes to feeds, in the file's place, is a small receipt for the pieces.
"""

import asyncio
from collections.abc import Iterator
from datetime import datetime

from pydantic import ValidationError

from gridclear.errors import InputError
from gridclear.messages.metering import MeterPiece, StageMeterPieces
from gridclear.model import Attachment, Id, Model, added, json_of
from gridclear.nem.meter_names import bucket_key
from gridclear.readers.meter_files import LargeMeterFile
from gridclear.runtime.addresses import Address
from gridclear.runtime.client import Client

_MARK = b"\0staged "
_COMMAND_CHARACTERS = 400_000
_ROW_CHARACTERS = 60  # of standing data
_IN_FLIGHT = 4  # commands


class StagedFile(Model):
    digest: Id
    pieces: int
    warnings: tuple[str, ...]
    rest: Attachment | None = added()  # as in `LargeMeterFile`


def receipt_for(large: LargeMeterFile) -> Attachment:
    receipt = StagedFile(digest=large.digest, pieces=large.count, warnings=tuple(large.warnings), rest=large.rest)
    return Attachment(name=large.name, content=_MARK + json_of(receipt).encode())


def receipt_in(file: Attachment) -> StagedFile | None:
    try:
        return StagedFile.model_validate_json(file.content[len(_MARK) :]) if file.content.startswith(_MARK) else None
    except ValidationError:
        return None


def _commands(market: Client, large: LargeMeterFile) -> Iterator[StageMeterPieces]:
    catalogue = market.catalogue
    waiting: dict[Address, tuple[int, tuple[MeterPiece, ...]]] = {}
    for piece in large.pieces():
        size, pieces = waiting.pop(
            to := catalogue.address(catalogue.owners[StageMeterPieces], bucket_key(piece.bucket)), (0, ())
        )
        size += sum(map(len, piece.days.values())) + _ROW_CHARACTERS * len(piece.stays)
        if size < _COMMAND_CHARACTERS:
            waiting[to] = size, (*pieces, piece)
        else:
            yield StageMeterPieces.trusted(load=large.digest, pieces=(*pieces, piece))
    yield from (StageMeterPieces.trusted(load=large.digest, pieces=pieces) for _, pieces in waiting.values())


async def stage(market: Client, large: LargeMeterFile, at: datetime | None = None) -> Attachment:
    """Gives the receipt. Until that is loaded the pieces count for nothing, and after a day they are dropped."""
    commands = _commands(market, large)

    async def send() -> None:
        for command in commands:
            if refusal := (await (market.execute(command, at=at) if at else market.answer_to(command))).refusal:
                raise InputError(f"{large.name}: {refusal.reason}")

    await asyncio.gather(*(send() for _ in range(_IN_FLIGHT)))
    return receipt_for(large)


async def staged(market: Client, file: Attachment) -> Attachment:
    """What to load in the file's place. Unless it is a large file of meter data, that is the file itself."""
    large = await asyncio.to_thread(LargeMeterFile.of, file)
    return await stage(market, large) if large else file
