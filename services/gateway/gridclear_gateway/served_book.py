"""The book that a live market was given, as it was last applied. An edited book is compared with this."""

from gridclear.messages.base import Command
from gridclear.model import Model
from gridclear.runtime import Context, Handlers, Table

handlers = Handlers()


class ServedBook(Model):
    amendments: int = 0  # how many times it has been edited and applied
    entries: dict[str, str]  # JSON, by what each describes


BOOKS = Table("served_book", ServedBook, cached_rows=1)


class NoteBook(Command):
    """Keep a book whose commands have all been sent."""

    tag = "gateway.note_book"
    book: ServedBook


@handlers.command(NoteBook)
def note(ctx: Context, command: NoteBook) -> None:
    ctx.put(BOOKS, "book", command.book)
