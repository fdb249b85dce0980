"""Runs `gridclear auction` in this process."""

import csv
import json

from typer.testing import CliRunner

from gridclear_cli.main import app


def run(*arguments):
    done = CliRunner().invoke(app, ["auction", *map(str, arguments), "--json"], catch_exceptions=False)
    return json.loads(done.stdout)


def data_rows(path):
    return [row[4:] for row in csv.reader(path.read_text().splitlines()) if row[0] == "D"]
