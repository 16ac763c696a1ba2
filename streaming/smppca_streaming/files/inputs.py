"""The files that a command line means: by name or pattern, in a folder, or in a zip archive."""

import glob
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import PurePath
from urllib.parse import unquote

from smppca.errors import InvalidSetting, TooLarge, UnreadableInput
from smppca.records.mapping import Mapping
from smppca.settings import MatrixName
from smppca_streaming.files.opening import STANDARD_INPUT, members

_NOT_DATA = re.compile(r"(?i)(readme|licen[cs]e|copying)\b.*|.*\.(md|pdf|html?|crc)")
_TABLE_LOGS = ("_delta_log", ".hoodie", "metadata/*.metadata.json")
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class Input:
    path: str
    matrices: tuple[MatrixName, ...] = ()
    member: str | None = None
    """Its name in the zip archive at `path`."""
    copy: str | None = None
    """A file with the bytes of a pipe."""

    @property
    def name(self) -> str:
        if self.path == STANDARD_INPUT:
            return "standard input"
        return f"{self.path}/{self.member}" if self.member else self.path

    @property
    def constants(self) -> dict[str, str | None]:
        """The fields in folder names such as `day=2024-03-13`, as Spark and Hive write them."""
        pairs = (each.partition("=") for each in self._spelled.parent.parts)
        found = {unquote(key): unquote(value) for key, equals, value in pairs if key and equals}
        return {key: None if value == _HIVE_NULL else value for key, value in found.items()}

    @property
    def part(self) -> str:
        """The name of a part that a job wrote. Two of them may have the same bytes."""
        return found[0] if (found := re.match(r"part-[^.]*", self._spelled.name)) else ""

    @property
    def _spelled(self) -> PurePath:
        """The whole path, with an escape for each byte that is not UTF-8."""
        raw = os.path.abspath(self.name).encode(errors="surrogateescape")
        return PurePath(raw.decode(errors="backslashreplace"))

    def rereadable(self, stack: ExitStack) -> "Input":
        if self.path != STANDARD_INPUT and os.path.isfile(self.path):
            return self
        copy = stack.enter_context(tempfile.NamedTemporaryFile())  # noqa: SIM115
        with open(0 if self.path == STANDARD_INPUT else self.path, "rb") as pipe:
            shutil.copyfileobj(pipe, copy)
        copy.flush()
        return replace(self, copy=copy.name)


def inputs(files: Sequence[str], mapping: Mapping, say: Callable[[str], None]) -> list[Input]:
    """A file that goes to both matrices is two inputs, so that each keeps its own position."""
    listed: dict[MatrixName, Sequence[str]] = {"A": mapping.a, "B": mapping.b}
    routed = [
        replace(each, matrices=(matrix,))
        for matrix in ({} if mapping.by_kind else listed)
        for pattern in listed[matrix]
        for each in _meant(pattern, say, f"--{matrix.lower()}")
    ]
    taken = {os.path.realpath(each.name) for each in routed}
    others = (each for pattern in files for each in _meant(pattern, say))
    found = routed + [each for each in others if os.path.realpath(each.name) not in taken]
    if not found:
        raise InvalidSetting("name a file, or - for standard input")
    if sum(each.path == STANDARD_INPUT for each in found) > 1:
        raise InvalidSetting("standard input can be read only once: save it to a file first")
    return found


def _meant(pattern: str, say: Callable[[str], None], flag: str = "") -> list[Input]:
    """A name that is wrong is refused now, and not an hour into the files before it."""
    if pattern == STANDARD_INPUT:
        return [Input(pattern)]
    paths = [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern, recursive=True))
    if paths != [pattern]:
        paths = [path for path in paths if os.path.basename(path) != "_SUCCESS"]
    found = list(dict.fromkeys(each for path in paths for each in _within(path, say)))
    for archive in map(str, () if paths else PurePath(pattern).parents):
        wanted = os.path.relpath(pattern, archive)
        names = (name for name in _members(archive) or () if PurePath(name).match(wanted))
        found += [Input(archive, member=name) for name in names]
    if found:
        return found
    if paths:
        raise UnreadableInput(f"{pattern}: it holds no file of data")
    if not flag:
        os.stat(pattern)
    raise InvalidSetting(
        f"{flag} {pattern}: there is no such file. If it is the value of a field, "
        "name that field with --matrix-field"
    )


def _within(path: str, say: Callable[[str], None]) -> Iterator[Input]:
    if os.path.isdir(path):
        found = [each for file in _folder(path) for each in _within(file, say)]
    elif (names := _members(path)) is not None:
        found = [Input(path, member=name) for name in names]
    else:
        yield Input(path)
        return
    for each in found:
        if _NOT_DATA.fullmatch(os.path.basename(each.name)):
            say(f"{each.name} is passed over, since its name is not that of data")
        else:
            yield each


def _members(path: str) -> list[str] | None:
    try:
        return members(path)
    except (UnreadableInput, TooLarge) as error:
        raise UnreadableInput(f"{path}: {error}") from None


def _folder(path: str) -> list[str]:
    if any(glob.glob(each, root_dir=path) for each in _TABLE_LOGS):
        raise UnreadableInput(
            f"{path}: it is a Delta, Hudi or Iceberg table, whose files include deleted rows: "
            "export it as Parquet, or read it with smppca.spark"
        )
    return sorted(_files(path))


def _files(folder: str) -> Iterator[str]:
    """As in Spark, what starts with a dot or an underscore is left out."""
    for entry in list(os.scandir(folder)):
        if entry.name.startswith((".", "_")):
            continue
        if entry.is_dir():
            yield from _files(entry.path)
        elif entry.is_file() and entry.stat().st_size:
            yield entry.path
