"""Downloads as CSV or xlsx, in which users' text stays text."""

import asyncio
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

from pydantic import BaseModel
from starlette.responses import Response

from gridclear.files.export import to_csv, to_xlsx
from gridclear_gateway.records import View

Format = Literal["csv", "xlsx"]
MEDIA_TYPES = {"csv": "text/csv", "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"}
MOST_ROWS = 20_000

RESPONSES: dict[int | str, dict[str, Any]] = {200: {"content": {name: {} for name in MEDIA_TYPES.values()}}}


def attachment(content: bytes, name: str, media_type: str) -> Response:
    safe_name = re.sub(r"[^A-Za-z0-9_.-]", "_", name)
    return Response(
        content, headers={"Content-Disposition": f'attachment; filename="{safe_name}"'}, media_type=media_type
    )


async def download(rows: Iterable[Sequence[object]], name: str, form: Format) -> Response:
    content = await asyncio.to_thread(lambda: to_csv(rows) if form == "csv" else to_xlsx(rows, name))
    return attachment(content, f"{name}.{form}", MEDIA_TYPES[form])


def table(model: type[BaseModel], views: Iterable[View]) -> Iterable[Sequence[object]]:
    """A header and a row for each view. Amounts and dates get their types back, and what is nested stays JSON."""
    yield list(model.model_fields)
    for view in views:
        row = model.model_validate(view)
        yield [_cell(view.get(name), getattr(row, name)) for name in model.model_fields]


def _cell(plain: object, typed: object) -> object:
    return json.dumps(plain, ensure_ascii=False) if isinstance(plain, list | Mapping) else typed
