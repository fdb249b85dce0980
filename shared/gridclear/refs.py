"""A `ref` is a party's own name for a request. It must never be taken for the id of another."""

import re

from gridclear.errors import Refusal

_LIKE_AN_ID = re.compile(r"\d{6,8}\.[A-Z]{2,3}\d+", re.IGNORECASE)


def check(ref: str | None, is_an_id: bool = False) -> None:
    if ref and (is_an_id or _LIKE_AN_ID.fullmatch(ref)):
        raise Refusal("ref_like_an_id", f"ref: {ref} looks like an id that the market gives. Choose another name.")
