"""One log, in the shapes that people have it in."""

import io
import itertools
import zipfile

import fastavro
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

from smppca.errors import TooLarge, UnreadableInput
from smppca.records.mapping import Mapping
from smppca.settings import Settings
from tests.reading import CSV, arrow, body, listed, read, reasons, saved

PAIRS = [("ann", "red hat"), ("ann", "tea"), ("bob", "tea"), ("17850", "jam"), ("17850", "tea")]
EXPECTED = sorted(("A", *pair, 1) for pair in PAIRS)
FRAME = pd.DataFrame(PAIRS, columns=["who", "what"])
NAMES = Mapping(row="who", col="what")


def table(mark, notes=("x",)):
    lines = zip(PAIRS, itertools.cycle(notes))
    rows = [("who", "what", "note"), *((*pair, *filter(None, [note])) for pair, note in lines)]
    return "".join(mark.join(row) + "\n" for row in rows)


def avro(codec):
    fields = [{"name": name, "type": ["null", "string"]} for name in FRAME]
    schema = {"type": "record", "name": "Visit", "fields": fields}
    return saved(fastavro.writer, schema, FRAME.to_dict("records"), codec=codec)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def zipped(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


ROWS = [["who", "what"], *([int(who) if who.isdigit() else who, what] for who, what in PAIRS)]
SHAPES = {
    "stray quotes that pair up": lambda: table("\t", ['"new', "ok", 'a 7"', '"', '"a" b']),
    "quoted tabs": lambda: FRAME.assign(note='a\t"b"\nc').to_csv(sep="\t", index=False),
    "short lines": lambda: table(",", ["", "x"]),
    "short lines and stray quotes": lambda: table("\t", ['"new', "", "", 'a 7"']),
    "double colons": lambda: table("::", ["a, b: c"]),
    "hive": lambda: table("\x01"),
    "aligned": lambda: "who     what      n\n" + "".join(f"{a:<8}{b:<10}1\n" for a, b in PAIRS),
    "runs of spaces": lambda: "  who what\n" + "".join(f'{a:>5} "{b}" \n' for a, b in PAIRS),
    "a database's table": lambda: table(" | ").replace("note\n", "note\n----+-----+---\n"),
    "objects over lines": lambda: "".join(
        row.to_json(indent=2) + "\n" for _, row in FRAME.iterrows()
    ),
    "orc": lambda: FRAME.to_orc(),
    **{f"avro, {each}": lambda each=each: avro(each) for each in ("null", "snappy", "zstandard")},
    "xlsx": lambda: workbook(Empty=[], About=[["Made up"]], Log=[["Visits"], [], *ROWS]),
    "zip": lambda: zipped(**{"log.parquet": FRAME.to_parquet(), "__MACOSX/._log": "x"}),
    "arrow streams, joined": lambda: arrow(FRAME[:2]) + arrow(FRAME[2:]),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_each_gives_the_same_events(shape, write):
    decoded = read(write(SHAPES[shape]()), "A", NAMES)
    assert (listed(decoded), reasons(decoded)) == (EXPECTED, {})


@pytest.mark.parametrize(
    ("codec", "spoil", "cause"),
    [
        ("snappy", lambda block: block.replace(b"red hat", b"red cat"), "fails its checksum"),
        ("snappy", lambda block: block[:2] + b"\xff" * 4 + b"\x0e" + block[7:], "claims more"),
        ("null", lambda block: b"\x02" + block[1:], "more records than it counts"),
        ("null", lambda block: block + b"\x80", "cut short"),
    ],
)
def test_a_damaged_block_of_avro_is_refused(codec, spoil, cause, write):
    header, marker, block = (whole := avro(codec)).partition(whole[-16:])
    with pytest.raises(UnreadableInput, match=cause):
        read(write(header + marker + spoil(block)), "A", NAMES)


def test_an_edge_list_with_comments_and_no_header(write):
    text = "# Made up\n# From\tTo\n1\t2\n1\t3\n"
    decoded = read(write(text), "A", Mapping(row="0", col="1"), header_line=0)
    assert listed(decoded) == [("A", "1", "2", 1), ("A", "1", "3", 1)]


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (table("\t") + "\\N\ttea\tx\n", 7, "who is missing"),
        (table(",") + "cho\n", 7, "it has 1 field"),
        (table(",") + "cho,te", 7, "it has 2 fields"),
        (table("    ") + "cho            x\n", 7, "it has 2 fields"),
        (table(",").replace("note\n", 'note\ncho,tea,"a\n')[:-1] + '"\n', 2, "a quote opens"),
    ],
)
def test_a_line_that_is_in_doubt_is_rejected_alone(text, line, cause, write):
    decoded = read(write(text), "A", NAMES)
    assert (listed(decoded), decoded.rejected) == (EXPECTED, 1)
    assert cause in reasons(decoded)[f"line {line}"]


def test_posted_lines_above_a_header_are_rejected():
    decoded = body("A title\nA,1,x\nA,2,y\nmatrix,row,col\nA,3,z", CSV)
    assert listed(decoded) == [("A", "3", "z", 1)]
    assert reasons(decoded) == dict.fromkeys(["line 2", "line 3"], "it stands above the header")


@pytest.mark.parametrize("save", [pd.DataFrame.to_parquet, pd.DataFrame.to_orc, "feather"])
@pytest.mark.parametrize("sizes", [(5, 5), (1, 5), (5, 1)])
def test_files_joined_end_to_end_are_refused(save, sizes, write):
    def one(frame):
        return saved(frame.to_feather) if save == "feather" else save(frame)

    with pytest.raises(UnreadableInput, match="joined end to end"):
        read(write(b"".join(one(FRAME[:size]) for size in sizes)), "A", NAMES)


@pytest.mark.parametrize(
    ("text", "row"),
    [
        ("red hat,tea\ntea\n\njam,tea\n", None),
        ('"red hat";tea;;\ntea;;;\njam;tea;;', None),
        ('ann "red hat" tea\nbob  tea\n17850 jam tea\ncho\n', "0"),
        ("ann\tred hat\ttea\nbob\ttea\n17850\tjam\ttea\n", "0"),
    ],
)
def test_baskets(text, row, write):
    found = listed(read(write(text), "A", Mapping(row=row), format="baskets"))
    baskets = [[each[2] for each in same] for _, same in itertools.groupby(found, lambda it: it[1])]
    assert sorted(baskets) == [["jam", "tea"], ["red hat", "tea"], ["tea"]]
    assert not row or found == EXPECTED


def test_a_workbooks_sheets_dates_lines_and_long_ids(write):
    day, notes = pd.Timestamp("2024-03-05 10:00"), []
    rows = [[], ["row", "col", "value", "time"], [1, "a", 1.234, day], [2**60, "b", 1, day]]
    path = write(workbook(First=rows, Second=ROWS))
    decoded = read(path, "A", settings=Settings(half_life=60.0), notes=notes)
    assert listed(decoded) == [("A", "1", "a", 1.234)]
    assert decoded.events.times.tolist() == [day.timestamp()]
    assert "lost digits" in reasons(decoded)["line 4"]
    assert "Only 'First' is read" in notes[0]
    assert listed(read(path, "A", NAMES, sheet="Second")) == EXPECTED
    with pytest.raises(UnreadableInput, match="'First', 'Second'"):
        read(path, "A", sheet="Third")
    with pytest.raises(UnreadableInput, match="not a whole workbook"):
        read(write(workbook(First=rows)[:-30]), "A")


def far_cell(place):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active[place] = 1
    return saved(book.save)


def padded(name, mebibytes):
    with zipfile.ZipFile(
        file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        archive.writestr(name, bytes(1000))
        archive.filelist[0].file_size = mebibytes * 2**20
    return file.getvalue()


@pytest.mark.parametrize(
    "make",
    [
        lambda: far_cell("XFD1048576"),
        lambda: far_cell("CL1000000"),
        lambda: padded("xl/sharedStrings.xml", 600),
        lambda: padded("log.csv", 300),
        lambda: pa.compress(b"PAR1" + bytes(260 * 2**20), "zstd", asbytes=True),
    ],
)
def test_what_expands_past_the_limit_is_refused(make, write):
    with pytest.raises(TooLarge, match="expands past the limit"):
        read(write(make()), "A")
