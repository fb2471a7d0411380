"""A path or standard input to bytes, and bytes to text."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from stcp_jax.data import limits
from stcp_jax.data.formats.foreign import refuse_foreign, refuse_foreign_zip
from stcp_jax.data.table import header_key, header_keys
from stcp_jax.errors import InputError, listed, one_line, shown

_PACKINGS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_DAMAGED = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, ValueError)
# What comes with a table in a download, by its name.
_NOTES = re.compile(
    r"(?<![a-z])(meta_?data|read_?me|licen[cs]e|notes?|codebook|dictionary|citation|terms)(?![a-z])"
    r"|\.(pdf|html?|md|xml|json|docx?|rtf|png|jpe?g|ds_store)$",
    re.IGNORECASE,
)

Choice = Callable[[zipfile.ZipFile, list[str]], str]  # of one among an archive's files


def source_name(path: str | os.PathLike[str]) -> str:
    return "standard input" if str(path) == "-" else one_line(Path(path).name or path)


def read_bytes(path: str | os.PathLike[str], choose: Choice | None = None) -> bytes:
    """The content of a file, or of standard input for "-", unpacked if it is compressed."""
    source = source_name(path)
    try:
        if str(path) == "-":
            content = _read_to_limit(sys.stdin.buffer, source)
        else:
            with Path(path).expanduser().open("rb") as file:
                limits.require_bytes(os.fstat(file.fileno()).st_size, source)
                content = _read_to_limit(file, source)
        content = _unpack(content, source, choose)
    except InputError:
        raise
    except (OSError, *_DAMAGED) as error:
        reason = getattr(error, "strerror", None) or f"it is damaged ({one_line(error)})"
        raise InputError(f"Cannot read {one_line(path)}: {reason}.") from error
    if not content or content.isspace():
        raise InputError(f"{source} is empty.")
    refuse_foreign(content, source)
    return content


def _read_to_limit(stream: Any, source: str) -> bytes:
    content = io.BytesIO()
    while block := stream.read(1 << 22):
        content.write(block)
        limits.require_bytes(content.tell(), source)
    return content.getvalue()


def _unpack(content: bytes, source: str, choose: Choice | None) -> bytes:
    for signature, unpacker in _PACKINGS.items():
        if re.match(signature, content):
            with unpacker(io.BytesIO(content)) as stream:
                content = _read_to_limit(stream, source)
    if not content.startswith(b"PK\x03\x04"):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.require_bytes(sum(entry.file_size for entry in archive.infolist()), source)
        names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX", name)]
        refuse_foreign_zip(names, source)
        if "[Content_Types].xml" in names:  # a workbook
            return content
        if len(names) > 1 and choose is not None:
            names = [choose(archive, names)]
        if len(names) != 1:
            raise InputError(f"{source} is an archive of {listed(names)}; give one table.")
        with archive.open(names[0]) as stream:
            return _read_to_limit(stream, source)


def table_in(
    archive: zipfile.ZipFile,
    names: list[str],
    *,
    asked: str | None,
    expected: Sequence[str],
    source: str,
    notes: list[str],
) -> str:
    """The file `asked` for, else the one that is no note, else the one with most of the columns."""
    if found := [name for name in names if asked in (name, Path(name).name, Path(name).stem)]:
        return found[0]

    def columns_in(name: str) -> int:
        with archive.open(name) as stream:
            words = re.split(r'[,;\t|"\r\n\ufeff]', stream.read(4000).decode(errors="replace"))
        keys = set(map(header_key, words))
        return sum(not keys.isdisjoint(header_keys(column)) for column in expected)

    scores = {name: (not _NOTES.search(Path(name).name), columns_in(name)) for name in names[:100]}
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if len(best) > 1 or len(scores) < len(names):
        raise InputError(f"{source} is an archive of {listed(names)}; name one with --sheet.")
    others = listed((name for name in names if name != best[0]), 3)
    notes.append(
        f"In {source}, {shown(best[0])} was read, and not {others}; --sheet names another."
    )
    return best[0]


def decode(content: bytes, encoding: str | None, source: str, notes: list[str]) -> str:
    """Text in the encoding that the file marks, else the one given, else the likeliest."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    chosen = marked or encoding or _unmarked_unicode(content)
    try:
        text = content.decode(chosen)
    except LookupError as error:
        raise InputError(f"--encoding {shown(encoding)} is not a known encoding.") from error
    except UnicodeDecodeError as error:
        # A few bad bytes among good UTF-8 letters are damage, not another code page.
        has_utf8 = re.search(rb"[ -~][\xc3-\xc5][\x80-\xbf][ -~]", content[:1_000_000])
        if marked or encoding or chosen != "utf-8" or has_utf8:
            row = content.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{source}, row {row}: the text is not valid {chosen}; save the file as UTF-8, "
                "or give its --encoding."
            ) from error
        chosen = _code_page(content)
        text = content.decode(chosen, errors="replace")
        example = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
        notes.append(
            f"{source} is not UTF-8 and was read as {chosen}. If "
            f"{shown(example[0] if example else '')} is misspelt, give --encoding."
        )
    if "\0" in text:
        row = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{source}, row {row}: a NUL byte, so this is not text, or not all of it. If it is "
            "of a format other than .xlsx, Parquet, netCDF and Stata, export it as CSV."
        )
    return text


def _unmarked_unicode(content: bytes) -> str:
    even, odd = content[:2000:2], content[1:2000:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else "utf-8"


def _code_page(content: bytes) -> str:
    words = list(dict.fromkeys(re.findall(rb"[A-Za-z\x80-\xff]+", content[:1_000_000])))
    foreign = b" ".join(word for word in words if not word.isascii())
    # Statistics cannot tell Latin code pages apart from a few accents: take the commonest.
    if 2 * sum(byte > 127 for byte in foreign) <= len(foreign):
        return "cp1252"
    from charset_normalizer import from_bytes

    usual = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "big5", "cp1252"]
    best = from_bytes(foreign, cp_isolation=usual).best()
    return best.encoding if best else "cp1252"
