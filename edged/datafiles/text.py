"""The lines of a large text file, in whatever encoding it was saved."""

import codecs
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import NamedTemporaryFile

from edged.site.faults import InputError

MAX_LINES = 6_000_000  # eleven years of minutes
_MB = 1024 * 1024
_LONGEST_LINE = 65_536
_SIGNATURES = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark is the start of this one
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_PACKED = (b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF")


@dataclass(frozen=True)
class Text:
    path: Path  # as the user named it
    stored: Path  # where it can be read again and again
    encoding: str

    def lines(self) -> Iterator[str]:
        with self.stored.open(encoding=self.encoding, errors="replace", newline="") as file:
            number = 0
            before = ""
            while line := file.readline(_LONGEST_LINE):
                if len(line) == _LONGEST_LINE:
                    problem = f"it is over {_LONGEST_LINE} characters long"
                    raise InputError(f"{self.path}, line {number + 1}: {problem}. Check that this is a CSV file.")
                if line != "\r\n" or not before.endswith("\r"):  # CR CR LF ends one line, not two
                    number += 1
                    yield line.replace("\u00a0", " ").strip("\ufeff\x1a\0")
                before = line


@contextmanager
def open_text(path: Path, max_mb: int) -> Iterator[Text]:
    with ExitStack() as stack:
        try:
            stored = path if path.is_file() else _copy_of_pipe(path, max_mb, stack)
            encoding = _inspect(path, stored, max_mb)
        except (OSError, ValueError) as error:
            problem = getattr(error, "strerror", error)
            raise InputError(f"{path}: {problem}. Check the path and its permissions.") from None
        try:
            yield Text(path, stored, encoding)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}. Check the file and its disk.") from None


def _copy_of_pipe(path: Path, max_mb: int, stack: ExitStack) -> Path:
    """A pipe can be read only once, and settling a spelling takes a second look."""
    copy = stack.enter_context(NamedTemporaryFile(prefix="edged-"))  # noqa: SIM115
    with path.open("rb") as pipe:
        while copy.tell() <= max_mb * _MB and (chunk := pipe.read(_MB)):
            copy.write(chunk)
    copy.flush()
    return Path(copy.name)


def _inspect(path: Path, stored: Path, max_mb: int) -> str:
    """Return the encoding of a file that is text and within the limits."""
    mend = "Export a shorter span, fewer columns or longer steps."
    if stored.stat().st_size > max_mb * _MB:
        raise InputError(f"{path} is larger than {max_mb} MB. {mend}")
    with stored.open("rb") as file:
        chunk = head = file.read(_LONGEST_LINE)
        lines = 0
        while chunk:
            lines += chunk.count(b"\n") or chunk.count(b"\r")
            chunk = file.read(_LONGEST_LINE)
    if head.startswith(_PACKED):
        raise InputError(f"{path} is a workbook, a document or an archive. Unpack it, or save it as CSV.")
    if lines > MAX_LINES:
        raise InputError(f"{path} has more than {MAX_LINES:,} lines. {mend}")
    return _encoding(head)


def _encoding(head: bytes) -> str:
    for signature, encoding in _SIGNATURES.items():
        if head.startswith(signature):
            return encoding
    if b"\0" in head[:2]:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"
