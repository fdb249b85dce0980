import csv
import json
import subprocess
import sys
import time
from decimal import Decimal

import jsonschema
import pytest
import yaml

from gridclear import exact_yaml
from gridclear.errors import InputError
from tests.support.books import START, book, flat_prices, owes, registered, step
from tests.support.servers import clean_environment
from tests.support.shared import ROOT

END = "2022-06-18T00:00"


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "prices").write_bytes(flat_prices(END)["prices"])
    revision = step("2022-06-06T00:00", "price.set", region="NSW1", end="2022-06-05T01:00", rrp=200)
    fee = step(START, "charge.add", participant="RETAIL", kind="fee", amount=-1, description="=1+1 [red]")
    (tmp_path / "book.yaml").write_text(yaml.safe_dump(book(END, *registered(START), revision, fee)))
    return "book.yaml"


def test_a_kept_market_can_be_replayed_again_explained_and_fed(gridclear, scenario, tmp_path):
    first = gridclear("replay", scenario, "--data-dir", "kept", "--out", "out", "--json")
    assert owes(json.loads(first.stdout)) == 13 * 31_680 + 110 - 480 + 1
    assert json.loads(gridclear("replay", scenario, "--data-dir", "kept", "--json").stdout) == json.loads(first.stdout)

    rows = list(csv.DictReader((tmp_path / "out/RETAIL.20220605.preliminary.csv").open(encoding="utf-8-sig")))
    assert [row["amount"] for row in rows] == ["-201700.00", "-20170.00", "480.00", "-1.00", "-221391.00"]
    assert rows[3]["description"] == "'=1+1 [red]"

    assert "=1+1 [red]" in gridclear("explain", "statement", "RETAIL.20220605.preliminary", "--data-dir", "kept").stdout
    line = gridclear("explain", "statement", "RETAIL.20220605.preliminary", 1, "--data-dir", "kept").stdout
    assert "Line: -201,700.00" in line

    assert "already loaded" in gridclear("ingest", "prices", "--data-dir", "kept").stdout
    (tmp_path / "revised.csv").write_bytes(flat_prices("2022-06-05T00:05", NSW1=1100)["prices"])
    assert "1 revised" in gridclear("ingest", "revised.csv", "--data-dir", "kept").stdout
    explained = json.loads(gridclear("explain", "position", "RETAIL", "--data-dir", "kept", "--json").stdout)
    assert Decimal(explained["position"]["outstandings"]) == owes(json.loads(first.stdout)) + 1100


def test_prices_from_after_a_replay_are_refused_with_the_way_forward(gridclear, scenario, tmp_path):
    gridclear("replay", scenario, "--data-dir", "kept")
    (tmp_path / "later.csv").write_text("REGION,SETTLEMENTDATE,RRP\nNSW1,2022/07/01 00:05:00,1\n")
    done = gridclear("ingest", "prices", "later.csv", "--data-dir", "kept")
    assert done.returncode == 2
    for words in ("later.csv: The prices are all", "stands where its replay ended", "loaded before it: prices."):
        assert words in done.stderr


def test_a_server_that_is_stopped_while_it_replays_its_book_exits_cleanly(tmp_path):
    command = [sys.executable, "-m", "gridclear_cli", "serve", "--port", "0", "--data-dir", tmp_path]
    book = ["--scenario", ROOT / "examples/wem.yaml"]
    with subprocess.Popen([*command, *book], env=clean_environment(), stderr=subprocess.PIPE, text=True) as server:
        while server.poll() is None and not (tmp_path / "market.sqlite").exists():
            time.sleep(0.02)
        server.terminate()
        assert "Stopped while starting" in server.stderr.read()
    assert server.returncode == 0


def test_the_services_load_no_slow_library():
    script = "import sys; from gridclear_cli.services import all_services; all_services(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "gridclear_gateway.views" in loaded
    assert not {"numpy", "pandas", "highspy", "fastapi", "httpx", "jinja2", "openpyxl", "aiokafka"} & set(loaded)


def test_the_demo_says_that_it_is_made_up_and_shows_a_breach(gridclear):
    done = gridclear("demo")
    assert done.returncode == 0, done.stderr
    assert all(words in done.stdout for words in ("made up", "limit breached", "Refused steps", "Statements"))


@pytest.mark.parametrize(
    ("arguments", "says"),
    [(["replay", "absent.yaml", "--json"], "absent.yaml"), (["explain", "position", "A"], "there is no market here")],
)
def test_bad_input_exits_2_with_a_message_and_no_output(gridclear, arguments, says):
    done = gridclear(*arguments)
    assert (done.returncode, done.stdout, "Traceback" in done.stderr) == (2, "", False)
    assert says in done.stderr


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        ({"steps": [step(START, "deposit.pya")]}, "step 1: there is no step 'deposit.pya'. Did you mean deposit.pay?"),
        ({"steps": [step(START, "deposit.pay", amuont=1)]}, "amuont: there is no such field"),
        ({"steps": [step("2023-01-01T00:00", "clock.start")]}, "step 1 is at 2023-01-01 00:00, outside"),
        ({"end": "2022-06-01T00:00"}, "end must be after start"),
        ({"participants": [{"id": "A", "credit_support": "lots"}]}, "participants.1.credit_support"),
        ({"participants": [{"id": "A"}, {"id": "A"}]}, "A is already registered"),
        ({"parameters": {"gts": 0}}, "Did you mean gst"),
    ],
)
async def test_a_faulty_scenario_is_refused_with_its_place(market, play, changes, says):
    with pytest.raises(InputError) as error:
        await play(book(END) | changes, flat_prices("2022-06-05T01:00"))
    assert says in str(error.value)


async def test_a_kept_market_refuses_a_different_book(play):
    await play(book("2022-06-06T00:00", files=[]))
    with pytest.raises(InputError, match="different book"):
        await play(book("2022-06-07T00:00", files=[], support=1))


def test_the_published_schema_takes_the_examples_and_rejects_an_unknown_step(gridclear):
    validator = jsonschema.Draft202012Validator(json.loads(gridclear("schema").stdout))
    for path in [*ROOT.glob("examples/*.yaml"), ROOT / "cli/gridclear_cli/demo.yaml"]:
        if "start" in (document := exact_yaml.parse(path.read_text(), path.name)):
            validator.validate(document)
    assert not validator.is_valid(book(END, step(START, "deposit.pya")))
