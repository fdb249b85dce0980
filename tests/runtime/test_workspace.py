from hypothesis import given
from hypothesis import strategies as st

from gridclear.runtime.addresses import Address
from gridclear.runtime.tables import Counter, Table
from gridclear.runtime.workspace import Workspace

KEYS = st.sampled_from("abcdef")
STEPS = st.one_of(
    st.tuples(st.just("write"), KEYS, st.none() | st.integers(0, 9)),
    st.tuples(st.just("scan"), KEYS, KEYS),
    st.tuples(st.sampled_from(["get", "keep", "undo", "commit"]), KEYS, st.none()),
)


class Stored(dict):
    def get(self, address, table, key):
        return super().get(key)

    def scan(self, address, table, first, before):
        return [(key, body) for key, body in sorted(self.items()) if first <= key < before and body]


@given(st.lists(STEPS, min_size=20, max_size=60), st.booleans())
def test_reads_agree_with_a_plain_dictionary_through_undos_commits_and_evictions(steps, resident):
    table, stored = Table("numbers", Counter, resident=resident, cached_rows=2), Stored()
    rows, kept, now = Workspace(stored, Address("test", 0)), {}, {}
    for step, key, other in steps:
        if step == "write":
            now[key] = None if other is None else Counter(value=other)
            rows.write(table, key, now[key])
        elif step == "scan":
            expected = [(name, row) for name, row in sorted(now.items()) if key <= name < other and row]
            assert list(rows.scan(table, key, other).items()) == expected
        elif step == "get":
            assert rows.get(table, key) == now.get(key)
        elif step == "undo":
            rows.undo()
            now = dict(kept)
        else:
            rows.keep()
            kept = dict(now)
            if step == "commit":
                stored |= {name: body for (_, name), body in rows.uncommitted().items()}
                rows.committed()
