"""Nothing was lost between services, or left waiting."""

from collections.abc import Iterator

from gridclear_market.audit.books import Books


def links(books: Books) -> Iterator[str]:
    """Every message sent between services was received."""
    for sender, progress in books.progress.items():
        for receiver, other in books.progress.items():
            sent, received = progress.get("sent", {}).get(receiver, 0), other.get("received", {}).get(sender, 0)
            if sent != received:
                yield f"{sender} sent {sent} messages to {receiver}, which has received {received}."


def nothing_waits(books: Books) -> Iterator[str]:
    """No message is parked or quarantined, and no command is unanswered."""
    for service in books.services:
        for row in books.rows(service, "parked"):
            yield f"{service} has parked a message that needs {row['needs']}."
        for row in books.rows(service, "quarantine"):
            if row["status"] == "held":
                yield f"{row['id']} is in quarantine: {row['reason']}"
        for name in books.pending.get(service, ()):
            yield f"{service} has not answered the command {name}."


CHECKS = [links, nothing_waits]
