from decimal import Decimal

import pytest

from gridclear.errors import InputError
from gridclear.exact_yaml import parse

LAUGHS = "a0: &a0 [x, x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 10)}]\n" for n in range(1, 10)
)


def test_numbers_are_exact_and_lookalikes_stay_text():
    found = parse("[1.0052, 0.1234567890123456789, 1_000, 10:30, 010, NO, 2022-06-05, true]", "f")
    assert found == [
        Decimal("1.0052"),
        Decimal("0.1234567890123456789"),
        1000,
        "10:30",
        "010",
        "NO",
        "2022-06-05",
        True,
    ]


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("a: 1\na: 2", "line 2: the key 'a' is given twice"),
        ("a: [1,\nb: }", "line 2: not valid YAML"),
        ("[" * 40 + "]" * 40, "nested more than"),
        ("[" * 100_000, "nest"),
        (LAUGHS, "once aliases are expanded"),
        ("&a [*a]", "contains itself"),
        ("!!python/name:os.getcwd", "not valid YAML"),
    ],
    ids=["repeated key", "syntax", "depth", "great depth", "aliases", "cycle", "tag"],
)
def test_bad_yaml_is_refused_with_its_cause(text, says):
    with pytest.raises(InputError, match=says):
        parse(text, "f")


def test_a_no_break_space_is_a_space():
    assert parse("{a:\xa01,\xa0b: 2}", "f") == {"a": 1, "b": 2}
