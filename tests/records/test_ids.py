import json
import unicodedata

import pyarrow as pa
import pytest
from pyarrow import orc, parquet

from smppca import Summary
from smppca.errors import InvalidEvent
from smppca.records.mapping import Mapping
from smppca.records.spellings import look_alikes
from smppca.settings import Settings
from tests.reading import ARROW, CSV, arrow, body, listed, poll, read, reasons

SPELLINGS = ["Café", "café", unicodedata.normalize("NFD", "café"), "ｃａｆé", " café\xa0"]
SYMMETRIC = Settings(symmetric=True)


@pytest.mark.parametrize("fold", [False, True])
def test_one_option_folds_ids_on_every_way_in(fold, write):
    settings, frame = Settings(symmetric=True, fold_ids=fold), {"row": SPELLINGS, "col": SPELLINGS}
    lines = [json.dumps({"row": each, "col": each}) for each in SPELLINGS]
    for decoded in (
        poll(lines, settings=settings),
        body(arrow(frame), ARROW, settings=settings),
        read(write("\n".join(lines)), settings=settings),
    ):
        assert len(set(listed(decoded))) == (1 if fold else 5)
    summary = Summary(symmetric=True, fold_ids=fold)
    summary.update_frame(frame)
    summary.save(path := write(""))
    assert Summary.load(path).columns[0] == (1 if fold else 5)
    assert Summary.load(path).settings.fold_ids == fold


@pytest.mark.parametrize("other", SPELLINGS[:1] + SPELLINGS[2:])
def test_ids_that_look_alike_are_noticed(other):
    assert "--fold-ids" in look_alikes(pa.array(["café", "tea", other], pa.large_string()))
    assert look_alikes(pa.array(["cafe", "tea", other], pa.large_string())) is None


@pytest.mark.parametrize("rounded", ["1.152921504606847e+18", "4.90154E+14", "9007199254740994.0"])
def test_an_id_that_has_lost_digits_is_rejected(rounded):
    decoded = body(f"row,col\n17850.0,1e5\n{rounded},x\n", CSV, settings=SYMMETRIC)
    assert listed(decoded) == [("A", "17850", "1e5", 1)]
    assert f"row is {rounded}, an id that has lost digits" in reasons(decoded)["line 3"]


@pytest.mark.parametrize("kind", [pa.binary(), pa.binary_view(), pa.binary(3)], ids=str)
def test_binary_ids_are_text_or_rejected_one_by_one(kind):
    stream = arrow(
        {"kind": [1, 2, 1], "row": pa.array([b"ann", b"bob", b"\xff\0\1"], kind), "col": [1] * 3}
    )
    decoded = body(stream, ARROW, Mapping(matrix_field="kind", a=("1",)))
    assert listed(decoded) == [("A", "ann", "1", 1)]
    assert "row is not UTF-8" in reasons(decoded)["event 3"]


def unchecked(entries):
    return pa.array(entries, pa.binary()).view(pa.string())


@pytest.mark.parametrize("field", ["matrix", "row", "col", "value", "time"])
@pytest.mark.parametrize("save", [parquet.write_table, orc.write_table], ids=["parquet", "orc"])
def test_text_that_is_not_utf8_costs_only_its_record(field, save, write):
    good = {"matrix": "A", "row": "zoë", "col": "café", "value": "2.5", "time": "2024-05-01"}
    table = {name: [entry] * 3 for name, entry in good.items()}
    table[field] = unchecked([good[field], "café".encode("latin-1"), good[field]])
    save(pa.table(table), path := write(""))
    decoded = read(path, settings=Settings(half_life=3600))
    assert listed(decoded) == [("A", "zoë", "café", 2.5)] * 2
    assert reasons(decoded) == {"record 2": rf"{field} is not UTF-8 text: b'caf\xe9'"}


def test_text_that_is_not_utf8_spoils_no_wide_table_and_no_change_events(write):
    rows = pa.table({"row": unchecked([b"c", b"\xe9"]), "col": [1, 2]})
    parquet.write_table(rows, wide := write(""))
    decoded = read(wide, "A", format="wide")
    assert (listed(decoded), decoded.rejected) == ([("A", "c", "col", 1)], 1)
    after = pa.array([{"row": "ann", "col": 1}] * 2)
    parquet.write_table(pa.table({"op": rows["row"], "after": after}), changes := write(""))
    decoded = read(changes, "A", Mapping(changes="debezium"))
    assert (listed(decoded), decoded.rejected) == ([("A", "ann", "1", 1)], 1)


@pytest.mark.parametrize("fold", [False, True])
@pytest.mark.parametrize(
    "form",
    [pa.Array.dictionary_encode, lambda ids: ids.cast(pa.string_view()), pa.Array.to_pandas],
    ids=["dictionary", "view", "pandas"],
)
def test_a_summary_takes_no_id_that_its_snapshot_could_not_hold(form, fold):
    summary = Summary(fold_ids=fold)
    # The last two would make one letter, if they were checked end to end.
    with pytest.raises(InvalidEvent, match="event 1: col is not UTF-8"):
        summary.update("A", [1, 2, 3], form(unchecked([b"tea", b"caf\xc3", b"\xa9"])))
    assert summary.events == 0


def test_many_small_batches_may_share_one_long_dictionary():
    names = pa.array([f"product number {n}" for n in range(100_000)])
    cols = pa.DictionaryArray.from_arrays(pa.array(range(0, 100_000, 100), pa.int32()), names)
    decoded = body(arrow({"row": [1] * 1000, "col": cols}, 2), ARROW, settings=SYMMETRIC)
    assert decoded.events.cols.to_pylist() == cols.to_pylist()
