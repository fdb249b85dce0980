import random

import pytest

from gridclear.errors import InputError
from gridclear_feeds.timeline import Timeline
from tests.feeds.samples import nem12, price_and_demand, trading_is
from tests.files.samples import attached, workbook, zipped

PRICES = price_and_demand({n: f"{n}.25" for n in range(1, 6)})
SAMPLES = {
    "prices": PRICES.encode(),
    "report": trading_is(1, 10).encode(),
    "dispatch": trading_is(1, 10).replace("TRADING,", "DISPATCH,").replace("2022", "2019").encode(),
    "nem12": nem12("E1", 1, quality="V", events="400,1,48,A,,\n").encode(),
    "meter table": b"meter,interval_end,kwh,minutes,channel\nM,2022-06-05 00:30,1,30,E1\nM,2022-06-05 01:00,2,,B1\n",
    "standing": b"nmi,point,dlf,start,end\nM1,A,1.05,2022-06-01,2022-06-04\nM1,B,,2022-06-05,\nM2,A,,,31/12/9999\n",
    "calendar": b"start,preliminary,final,payment\n2022-06-05,2022-06-17,2022-07-06,2022-07-08\n",
    "zip": zipped({"a.zip": zipped({"a.csv": PRICES}, 0)}, 0),
    "xlsx": workbook(line.split(",") for line in PRICES.splitlines()),
}
PIECES = [
    *(bytes([byte]) for byte in b'",;\t\n\r\0\xff-.#9 '),
    *(b"9" * 30, b"1e999", b"NaN", b"0001-01-01", b"2099/12/31 24:00", b"1998/01/01 00:00", b"+99:99", b"\xc2\xb2"),
    *(b"\nI,", b"\nD,", b"\n300,", b"\n400,", b"\n200,", b"C,END OF REPORT,", b'""', b"\xff\xfe", b"0." + b"1" * 18),
]


def mutated(content, rng):
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(content) + 1)
        if rng.random() < 0.4:  # a whole cell or line
            mark = rng.choice([b",", b"\n"])
            parts = content.split(mark)
            parts[rng.randrange(len(parts))] = rng.choice([b"", rng.choice(PIECES), rng.choice(parts)])
            content = mark.join(parts)
        else:
            piece = rng.choice([b"", rng.choice(PIECES), rng.randbytes(1)])
            content = content[:at] + piece + content[at + rng.choice([0, 1, 1, 1, 8, 10_000]) :]
    return content


@pytest.mark.parametrize("kind", SAMPLES)
def test_a_damaged_file_is_read_or_gets_a_message(kind, seeds=range(250)):
    refused = 0
    for seed in seeds:
        try:
            commands = Timeline([attached(mutated(SAMPLES[kind], random.Random(seed)))]).release(None)
        except InputError as error:
            assert error.problems[0].startswith("sample.csv"), seed
            refused += 1
        else:
            for command in commands:  # what is read must also be fit to send
                type(command).model_validate_json(command.model_dump_json())
    assert refused
