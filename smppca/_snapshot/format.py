"""The snapshot: which arrays a summary becomes. docs/formats.md describes it.

Format 2 is format 1 with more members, and a part of the manifest for them.
"""

import zipfile
from dataclasses import asdict, replace
from typing import IO, Annotated, Any

import msgspec
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from smppca._arrays import text_arrays
from smppca._memory import require_memory
from smppca._sketch import repeats
from smppca._sketch.cells import Cells
from smppca._sketch.contents import Contents
from smppca._sketch.decay import Clock
from smppca._sketch.matrix import EVENTS, Matrix, SortedMatrix
from smppca._sketch.repeats import RepeatSample
from smppca._sketch.rows import RowSet
from smppca._snapshot import archive, checks, course
from smppca._snapshot.archive import Rows
from smppca._snapshot.course import Course
from smppca.errors import InvalidSnapshot
from smppca.jit import Mask
from smppca.protocol.ledger import Count, Ledger
from smppca.settings import Settings

VERSION = 2


class _Version(msgspec.Struct):
    format: int


class _MatrixCounts(msgspec.Struct):
    columns: Count
    id_bytes: Count
    sketched: Count
    cells: Count
    sampled: Count


class _State(msgspec.Struct):
    """The part of the manifest that format 1 has too."""

    settings: Settings
    events: Count
    past_exact_cells: bool
    newest_time: Annotated[float, msgspec.Meta(ge=-1e11, le=1e11)] | None
    rows: Count
    matrices: dict[str, _MatrixCounts]
    checksums: dict[str, str]


class _Manifest(msgspec.Struct):
    format: int
    state: _State
    ledger: msgspec.Raw
    course: Course | None = None


def digest(contents: Contents) -> str:
    """Hash the part that no order of events changes. Without a budget, that is all of format 1."""
    if contents.budget:
        newest = contents.clock.newest if contents.clock else None
        facts = asdict(contents.settings), contents.events, newest, contents.fingerprint
        return archive.checksum([msgspec.json.encode(facts)])
    state, arrays, _ = _lay_out(contents.settled())
    state.checksums = {name: archive.checksum(rows.encode()) for name, rows in arrays.items()}
    # Ledgers know a merged snapshot by its digest, so a new setting must not change old digests.
    plain = msgspec.to_builtins(state) | {"settings": asdict(state.settings)}
    del plain["settings"]["held_cells"], plain["settings"]["budget"]
    if not state.settings.fold_ids:
        del plain["settings"]["fold_ids"]
    return archive.checksum([msgspec.json.encode(plain)])


def write(contents: Contents, file: IO[bytes]) -> None:
    contents.compact()
    state, arrays, matrices = _lay_out(contents)
    taken, more = course.lay_out(contents, matrices)
    with zipfile.ZipFile(file, "w") as zipped:
        writer = archive.Writer(zipped)
        for name, rows in (arrays | more).items():
            state.checksums[name] = writer.write(name, rows.encode())
        ledger = msgspec.Raw(contents.ledger.encode())
        manifest = msgspec.json.encode(_Manifest(VERSION, state, ledger, taken))
        writer.write(archive.MANIFEST, [msgspec.json.format(manifest)])


def read(file: IO[bytes], name: str, max_memory: int | None) -> Contents:
    try:
        return _read(file, max_memory)
    except InvalidSnapshot as error:
        raise InvalidSnapshot(f"cannot read {name}: {error}") from error


def _read(file: IO[bytes], max_memory: int | None) -> Contents:
    with archive.reading(file) as reader:
        require_memory("loading this snapshot", reader.size, max_memory)
        manifest = _decode_manifest(reader.manifest())
        state = manifest.state

        def array(name: str, dtype: str, *shape: int) -> NDArray[Any]:
            return reader.array(f"{name}.npy", dtype, shape, state.checksums)

        if manifest.course is None and any(each.sketched for each in state.matrices.values()):
            # The cells of its sketched columns are gone, so no sample of them can be taken.
            state.settings = replace(state.settings, held_cells=0)
        contents = Contents(state.settings)
        names = list("AB"[: len(contents.matrices)])
        checks.require(list(state.matrices) == names, "it does not hold the matrices it should")
        contents.matrices = [_read_matrix(array, manifest, name) for name in names]
        rows = array("rows", "<u8", state.rows)
        if manifest.course:
            course.restore(contents, manifest.course, array)
    most_rows = contents.budget.most_rows if contents.budget else None
    checks.check_rows(rows, state.settings, state.events, most_rows)
    contents.rows = RowSet(rows, most_rows)
    half_life, newest = state.settings.half_life, state.newest_time
    checks.require((newest is not None) == bool(half_life and state.events), "its clock is wrong")
    if half_life is not None and newest is not None:
        contents.clock = Clock(half_life, newest)
    contents.past_exact_cells = state.past_exact_cells
    contents.events = state.events
    try:
        contents.ledger = Ledger.decode(bytes(manifest.ledger))
    except ValueError as error:
        raise InvalidSnapshot(f"its manifest is wrong: {error}") from error
    return contents


def _lay_out(contents: Contents) -> tuple[_State, dict[str, Rows], list[SortedMatrix]]:
    matrices = [matrix.sorted() for matrix in contents.matrices]
    rows = contents.rows.compact()
    arrays, counts = {"rows.npy": Rows(rows)}, {}
    for name, matrix in zip("AB", matrices, strict=False):
        text, text_ends = text_arrays(matrix.ids)
        sketched = matrix.slots >= 0
        parts = {
            "id_text": Rows(text),
            "id_ends": Rows(text_ends),
            "moments": Rows(matrix.tallies[:, :EVENTS]),
            "sketched": Rows(sketched.view(np.uint8)),
            "sketches": Rows(matrix.sketches, matrix.slots[sketched]),
            "cell_ends": Rows(matrix.cells.ends),
            "cell_rows": Rows(matrix.cells.rows),
            "cell_totals": Rows(matrix.cells.totals),
            "sample_hashes": Rows(matrix.sample.hashes),
            "sample_columns": Rows(matrix.sample.columns),
            "sample_moments": Rows(matrix.sample.moments),
        }
        arrays |= {f"{name}/{part}.npy": stored for part, stored in parts.items()}
        counts[name] = _MatrixCounts(
            *map(len, (matrix.ids, text, matrix.sketches, matrix.cells, matrix.sample.hashes))
        )
    newest = contents.clock.newest if contents.clock else None
    state = _State(
        contents.settings, contents.events, contents.past_exact_cells, newest, len(rows), counts, {}
    )
    return state, arrays, matrices


def _decode_manifest(encoded: bytes) -> _Manifest:
    try:
        version = msgspec.json.decode(encoded, type=_Version).format
        if 1 <= version <= VERSION:
            manifest = msgspec.json.decode(encoded, type=_Manifest)
            if (manifest.course is None) != (version == 1):
                raise ValueError(f"its parts are not those of format {version}")
            return manifest
    except (msgspec.DecodeError, RecursionError, ValueError) as error:
        raise InvalidSnapshot(f"its manifest is wrong: {error}") from error
    raise InvalidSnapshot(
        f"it has format {version}, and this smppca reads up to {VERSION}: use a newer smppca"
    )


def _read_matrix(array: course.Read, manifest: _Manifest, name: str) -> Matrix:
    def part(part: str, dtype: str, *shape: int) -> NDArray[Any]:
        return array(f"{name}/{part}", dtype, *shape)

    state = manifest.state
    count = state.matrices[name]
    text, ends = part("id_text", "|u1", count.id_bytes), part("id_ends", "<i8", count.columns + 1)
    checks.check_ends(ends, len(text), f"the ids of {name}")
    sketched: Mask = part("sketched", "|u1", count.columns) != 0
    moments = part("moments", "<f8", count.columns, 2)
    cell_ends = part("cell_ends", "<i8", count.columns + 1)
    if manifest.course:
        counts = part("counts", "<f8", count.columns, 2)
    else:
        counts = course.likely_counts(moments, np.diff(cell_ends))
    stored = SortedMatrix(
        pa.LargeStringArray.from_buffers(count.columns, pa.py_buffer(ends), pa.py_buffer(text)),
        np.hstack((moments, counts)),
        np.where(sketched, np.cumsum(sketched) - 1, -1).astype(np.int32),
        part("sketches", "<f8", count.sketched, state.settings.sketch_size),
        Cells(
            cell_ends,
            part("cell_rows", "<u8", count.cells),
            part("cell_totals", "<f8", count.cells),
        ),
        RepeatSample(
            part("sample_hashes", "<u8", count.sampled),
            part("sample_columns", "<i4", count.sampled),
            part("sample_moments", "<f8", count.sampled, 2),
            repeats.size_for(state.settings),
        ),
        course.forgotten(manifest.course, name),
        np.arange(count.columns, dtype=np.int32),
    )
    checks.check_matrix(stored, name, state.settings, state.past_exact_cells)
    return Matrix.of(state.settings, stored)
