"""A validator's complaints in plain words, each with the control that it is about."""

import re

from gridclear_gateway.web.portal import formats
from gridclear_gateway.web.problems import Problem

_ABOUT_A_FIELD = re.compile(r"([a-z_]+(?:\.[^\s:.]+)*): (.+)", re.DOTALL)
_PLAINLY = [
    (re.compile(pattern), words)
    for pattern, words in (
        (r"^Field required", "Fill this in"),
        (r"^Input should be a valid (decimal|number)[^(]*", "Enter a number, such as 1,250.50 "),
        (r"^Input should be a valid integer[^(]*", "Enter a whole number "),
        (r"^Input should be a valid datetime[^(]*", "Enter a date and a time "),
        (r"^Input should be a valid date[^(]*", "Enter a date, such as 2031-01-31 "),
        (r"^Input should be greater than or equal to", "Enter at least"),
        (r"^Input should be less than or equal to", "Enter at most"),
        (r"^Input should be greater than", "Enter more than"),
        (r"^Input should be less than", "Enter less than"),
        (r"^Input should be", "Choose"),
        (r"^(String|Tuple|List) should have", "Give"),
        (r" after validation", ""),
        (r"^expected", "Enter"),
        (r"\(got ", "(not "),
    )
]


def _plain(text: str) -> str:
    for pattern, words in _PLAINLY:
        text = pattern.sub(words, text)
    return f"{text[0].upper()}{text[1:].strip().removesuffix('.')}."


def by_control(problem: Problem) -> dict[str, str]:
    """A validator counts rows from 1, and a form from 0. An item of a list belongs to the list's control."""
    found: dict[str, str] = {}
    for about in filter(None, map(_ABOUT_A_FIELD.fullmatch, problem.errors)):
        parts = [str(int(part) - 1) if part.isdecimal() else part for part in about[1].split(".")]
        found.setdefault(".".join(parts[:-1] if parts[-1].isdecimal() else parts), _plain(about[2]))
    return found


def in_words(problem: Problem) -> Problem:
    def said(error: str) -> str:
        if not (about := _ABOUT_A_FIELD.fullmatch(error)) or about[1].endswith((".csv", ".xlsx", ".zip")):
            return error
        place = (f"number {part}" if part.isdecimal() else formats.field_label(part) for part in about[1].split("."))
        return f"{', '.join(place)}: {_plain(about[2])}"

    errors = [said(error) for error in problem.errors]
    detail = errors[0] if len(errors) == 1 else problem.detail
    return Problem(problem.status, problem.code, detail, clause=problem.clause, errors=errors, headers=problem.headers)
