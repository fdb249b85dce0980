"""The cells of a table. Jinja's macros would take most of a large page's time over them."""

from collections.abc import Sequence
from datetime import tzinfo
from decimal import Decimal

from markupsafe import Markup, escape
from pydantic_core import to_jsonable_python

from gridclear.model import Attachment
from gridclear_gateway.records import View
from gridclear_gateway.web import subjects
from gridclear_gateway.web.fields import Field
from gridclear_gateway.web.portal import formats
from gridclear_gateway.web.portal.formats import PageColumn


def badge(status: str) -> Markup:
    return Markup(f'<span class="badge {formats.tone(status)}">{escape(formats.label(status))}</span>')


def spark(values: Sequence[str]) -> Markup:
    """An ornament beside the figure for the change, which is why it has no table."""
    if len(heights := [float(value) for value in values]) < 2:
        return Markup(formats.NOTHING)
    low, rise = min(heights), max(heights) - min(heights) or 1
    points = (f"{64 * n / (len(heights) - 1):.0f},{17 - 16 * (y - low) / rise:.1f}" for n, y in enumerate(heights))
    return Markup(
        f'<svg class="spark" width="64" height="18" aria-hidden="true"><polyline points="{" ".join(points)}"/></svg>'
    )


def shown(row: View, column: PageColumn, zone: tzinfo) -> Markup:
    if column.style == "spark":
        return spark(column.value(row))
    if column.style == "badge" and isinstance(status := column.value(row), str):
        is_doubtful = column.field == "standing" and status != "incomplete" and not row["complete"]
        return badge(status) + (" " + badge("incomplete") if is_doubtful else "")
    return escape(column.text(row, zone))


def cells(row: View, columns: Sequence[PageColumn], link: str | None, zone: tzinfo) -> Markup:
    """The first leads to `link`, with the row's fields put in it. A phone shows the lead amount beside it."""
    contents = [str(shown(row, column, zone)) for column in columns]
    if link:
        contents[0] = f'<a href="{escape(formats.link(link, row))}">{contents[0]}</a>'
    amounts = [column for column in columns[1:] if column.style in ("money", "lead") or column.field == "amount"]
    lead = next((column for column in amounts if column.style == "lead"), amounts[-1] if amounts else None)
    drawn = []
    for column, content in zip(columns, contents, strict=True):
        style = "figure" if column.is_numeric else "wrap" if column.style == "wrap" else ""
        style += " blank" if content == formats.NOTHING else " lead" if column is lead else ""
        drawn.append(f'<td class="{style}" data-name="{escape(column.heading)}">{content}</td>')
    return Markup("\n".join(drawn))


def plot_table(rows: Sequence[Sequence[str]]) -> Markup:
    """Headings, then rows whose first cell names them."""
    head = "".join(f'<th scope="col">{escape(text)}</th>' for text in rows[0])
    body = "".join(
        f'<tr><th scope="row">{escape(name)}</th>{"".join(f"<td>{escape(text)}</td>" for text in texts)}</tr>'
        for name, *texts in rows[1:]
    )
    return Markup(f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>")


def entered(value: object, field: Field, zone: tzinfo) -> str:
    """A field of a command, as it was understood."""
    if isinstance(value, Attachment):
        return value.name
    if field.control == "rows" and isinstance(value, tuple):
        return f"{len(value):,} in all"
    if isinstance(value, Decimal) and field.unit == "$":
        return formats.money(value)
    if values := subjects.wem_day(value):
        return values
    plain = to_jsonable_python(value)
    return formats.label(plain) if field.control == "choice" and str(plain).islower() else formats.by_look(plain, zone)
