"""A mistyped data folder must not quietly become a second market."""

import typer

from gridclear.errors import InputError
from gridclear.runtime.database import SQLITE_FILE
from gridclear.runtime.settings import Settings
from gridclear_cli import output, settings_file


def _is_empty(settings: Settings) -> bool:
    return not settings.kafka and not (settings.data_dir / SQLITE_FILE).exists()


def existing(settings: Settings) -> Settings:
    if _is_empty(settings):
        ways = "Start one with `gridclear init FOLDER`, or keep one with `gridclear replay --data-dir`."
        way = "Start it with `gridclear serve`." if settings_file.book() else ways
        raise InputError(f"{settings.data_dir}: there is no market here. {way}")
    return settings


def may_be_new(settings: Settings) -> Settings:
    """Says so, and on a terminal asks first. The folder that a settings file expects needs no asking."""
    if _is_empty(settings):
        is_expected = settings_file.book() and "data_dir" not in settings.model_fields_set
        question = f"There is no market in {settings.data_dir}. Make a new one?"
        if output.can_ask() and not is_expected and not output.agrees(question):
            raise typer.Exit(1)
        output.warn(f"Making a new market in {settings.data_dir}.")
    return settings
