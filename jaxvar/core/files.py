"""Reading text as people save it, and writing files whole or not at all."""

import bz2
import codecs
import contextlib
import gzip
import io
import itertools
import json
import lzma
import os
import re
import uuid
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any, TypeAlias

from jaxvar.core.errors import JaxvarError

PathLike: TypeAlias = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


MOST_BYTES = 200 * 2**20
"""The largest file that is read, packed or unpacked. A day of SPX options takes about 5 MB."""
MOST_NESTING = 64
"""Of lists and objects in JSON. A broker's chain is six deep."""
_SCRATCH = re.compile(r"\.[0-9a-f]{32}(\.\w+)?")
_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


def require_small(path: object, size: int) -> None:
    if size > MOST_BYTES:
        raise JaxvarError(f"{path} holds more than {MOST_BYTES >> 20} MB, the limit; split it")


def read_bytes(path: PathLike) -> bytes:
    """A file's contents, unpacked if it is gzip, bzip2, xz, or a zip of one file."""
    try:
        require_small(path, os.stat(path).st_size)
        with open(path, "rb") as file:
            data = _up_to_the_limit(file)
    except (OSError, ValueError) as error:
        raise JaxvarError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    try:
        data = _unpacked(path, data)
    except JaxvarError:
        raise
    except Exception as error:  # each format has errors of its own
        raise JaxvarError(f"cannot read {path}: its packing is damaged ({error})") from None
    require_small(path, len(data))
    return data


def _up_to_the_limit(file: IO[bytes]) -> bytes:
    """In blocks, since one large `read` reserves all the memory that it might need."""
    blocks = iter(lambda: file.read(2**20), b"")
    return b"".join(itertools.islice(blocks, MOST_BYTES // 2**20 + 1))


def _unpacked(path: PathLike, data: bytes) -> bytes:
    for mark, unpack in _PACKERS.items():
        if data.startswith(mark):
            return _up_to_the_limit(unpack(io.BytesIO(data)))
    if not data.startswith(b"PK\x03\x04"):
        return data
    archive = zipfile.ZipFile(io.BytesIO(data))
    members = [m for m in archive.infolist() if not (m.is_dir() or "__MACOSX" in m.filename)]
    require_small(path, sum(member.file_size for member in members))
    if "[Content_Types].xml" in archive.namelist():  # a workbook
        return data
    if len(members) != 1:
        raise JaxvarError(f"{path} holds {len(members)} files; unpack the one to be read")
    return _up_to_the_limit(archive.open(members[0]))


def read_text(path: PathLike) -> str:
    return decode(path, read_bytes(path))


def parse_json(path: PathLike, text: str) -> Any:
    """Raises ValueError for text that is not JSON."""
    try:
        level = [document := json.loads(text)]
        for _ in range(MOST_NESTING):
            parts = (x.values() if isinstance(x, dict) else x for x in level if _holds_more(x))
            level = list(filter(_holds_more, itertools.chain.from_iterable(parts)))
        if not level:
            return document
    except RecursionError:
        pass
    raise JaxvarError(f"{path} is nested more than {MOST_NESTING} deep, the limit")


def _holds_more(value: Any) -> bool:
    return isinstance(value, dict | list)


def read_document(path: PathLike, name: str, newest: int) -> dict[str, Any]:
    """JSON that jaxvar stored in the format of this name, in any version up to the newest."""
    try:
        document = parse_json(path, read_text(path))
    except JaxvarError:
        raise
    except ValueError as error:
        raise JaxvarError(f"{path} is not valid JSON: {error}") from None
    if not isinstance(document, dict) or document.get("format") != name:
        raise JaxvarError(f"{path} is not a saved {name.replace('.', ' ')}")
    if document.get("version") not in range(1, newest + 1):
        raise JaxvarError(
            f"{path} has format version {document.get('version')!r}, and this jaxvar reads "
            f"versions up to {newest}; a newer file needs a newer jaxvar"
        )
    return document


def decode(path: PathLike, data: bytes, code_page: str = "cp1252") -> str:
    """Text with Unix line ends: what a byte-order mark says, UTF-16, UTF-8, or else `code_page`."""
    marked = [encoding for mark, encoding in _MARKS if data.startswith(mark)]
    for encoding, zeros in (("utf-16-le", data[1:40:2]), ("utf-16-be", data[:40:2])):
        if zeros.count(0) > 15:
            marked.append(encoding)
    legacy = [code_page, "latin-1"] if code_page == "cp1252" else [code_page]
    for encoding in marked[:1] or ["utf-8-sig", *legacy]:
        with contextlib.suppress(UnicodeError):
            text = data.decode(encoding)
            if "\0" not in text:
                return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    kind = "a text file" if code_page == "cp1252" else f"text in {code_page}"
    raise JaxvarError(f"cannot read {path}: it is not {kind}; save it as UTF-8")


@contextlib.contextmanager
def whole_file(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, which replaces `path` only if the block ends without an error."""
    target = Path(path).resolve()
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        require_writable(Path(path), ())
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    except OSError as error:
        raise JaxvarError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def remove_scratch_files(folder: Path) -> None:
    """Those that `whole_file` leaves if its process is killed."""
    for file in folder.glob(".*"):
        if _SCRATCH.fullmatch(file.name):
            with contextlib.suppress(OSError):
                file.unlink()


def require_writable(path: Path, inputs: Iterable[Path | None]) -> None:
    """Raise if writing `path` is bound to fail, or would replace one of the inputs."""
    target = path.resolve()
    if any(other is not None and other.resolve() == target for other in inputs):
        raise JaxvarError(f"cannot write {path}: the job uses that file for something else")
    if os.path.exists(target) and not target.is_file():
        raise JaxvarError(f"cannot write {path}: it is not a regular file")
    folder = next(parent for parent in target.parents if os.path.exists(parent))
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise JaxvarError(f"cannot write {path}: {folder} is not a folder that can be written to")


def write_text(path: PathLike, text: str) -> None:
    with whole_file(path) as scratch:
        scratch.write_text(text, encoding="utf-8")
