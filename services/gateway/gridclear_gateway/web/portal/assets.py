"""Plotly's script, served from the installed package so that charts need no internet."""

import asyncio
import gzip
import json
import re
from functools import cache
from importlib.metadata import distribution
from pathlib import Path

from fastapi import APIRouter
from starlette.responses import Response

from gridclear_gateway.web.access import Anyone

router = APIRouter(include_in_schema=False)

_PLOTLY = distribution("plotly")
PLOTLY_PATH = f"/assets/plotly-{_PLOTLY.version}.js"

# The content security policy allows no inline styles. Plotly adds none whose id is taken, and portal.css has its rules.
_TAKE_IDS = """for (const id of %s)
  document.head.append(Object.assign(document.createElement("meta"), { id, className: "no-inline-styles" }));
"""


@cache
def _script(compressed: bool) -> bytes:
    if compressed:
        return gzip.compress(_script(False), 4)
    script = Path(str(_PLOTLY.locate_file("plotly/package_data/plotly.min.js"))).read_bytes()
    ids = ["plotly.js-style-global", *map(bytes.decode, re.findall(rb'getElementById\("([0-9a-f]{64})"\)', script))]
    return (_TAKE_IDS % json.dumps(ids)).encode() + script


@router.get(PLOTLY_PATH)
async def plotly(visit: Anyone) -> Response:
    compressed = "gzip" in visit.request.headers.get("accept-encoding", "")
    headers = {"cache-control": "public, max-age=31536000, immutable", "vary": "accept-encoding"}
    headers |= {"content-encoding": "gzip"} if compressed else {}
    return Response(await asyncio.to_thread(_script, compressed), media_type="text/javascript", headers=headers)
