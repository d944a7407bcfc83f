"""Reading files as people save them, and writing files whole or not at all."""

import codecs
import json
import os
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

from ..errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What comes along from a terminal or a web page: colour codes and Markdown fences.
_PASTED = re.compile(r"\x1b\[[0-9;]*[A-Za-z]|^```\w*(?=\s*$)", re.MULTILINE)
_JSON_COMMENT = re.compile(r"^[ \t]*(?://|#).*", re.MULTILINE)
_DESCRIPTOR = re.compile(r"/dev/std(out|err)|/(dev|proc/self)/fd/\d+")


class LineError(InputError):
    """A fault at a known line. ``naming`` puts the file's name before it."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put the file's name at the front of any ``InputError``."""
    try:
        yield
    except LineError as error:
        raise InputError(f"{path}, {error}") from None
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


def read_bytes(path: PathLike) -> bytes:
    """A file's content, gunzipped if need be."""
    import gzip
    import zlib

    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"the gzip data is cut off or damaged ({error})") from None


def encoding_of(data: bytes) -> str:
    """UTF-8, unless a byte-order mark or a zero in every second byte shows another."""
    for mark, encoding in _MARKED_ENCODINGS:
        if data.startswith(mark):
            return encoding
    # In UTF-16, an ASCII character has one zero byte, which comes second if it is little-endian.
    head = data[:200]
    even, odd = head[::2].count(0), head[1::2].count(0)
    has_many_on_one_side = max(even, odd) > len(head) // 3
    has_few_on_the_other = min(even, odd) <= len(head) // 20
    if has_many_on_one_side and has_few_on_the_other:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def decode(data: bytes) -> str:
    """Text in any usual encoding, with plain newlines and no byte-order mark."""
    encoding = encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"the {encoding.upper()} text is cut off or damaged") from None
        # Only titles and comments hold other than ASCII, so any code page will do.
        text = data.decode("latin-1")
    if "\x1b" in text or "```" in text:
        text = _PASTED.sub("", text)
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n")
    return text.replace("\r", "\n").rstrip("\x1a")


def parse_json(text: str) -> Any:
    """Parse JSON, refusing repeated keys, of which ``json`` would silently keep the last."""
    if "#" in text or "//" in text:
        text = _JSON_COMMENT.sub("", text)
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        cut_off = error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated")
        cause = "the JSON is cut off" if cut_off else f"not valid JSON ({error.msg})"
        raise LineError(error.lineno, cause) from None
    except InputError:
        raise
    except (RecursionError, ValueError) as error:
        raise InputError(f"not usable JSON ({error})") from None


def _without_repeats(items: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(items)
    if len(mapping) < len(items):
        key = Counter(key for key, _ in items).most_common(1)[0][0]
        raise InputError(f"the key {key!r} appears twice in one JSON object")
    return mapping


def check_writable(path: PathLike) -> None:
    """Fail before a long run, not after it, if ``path`` cannot be written."""
    target = Path(path).resolve()
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: its folder does not exist")
    # A file is replaced by a draft, which is made in its folder.
    needed = [Path(path)] if _is_stream(path) else filter(Path.exists, (target, target.parent))
    if not all(os.access(each, os.W_OK) for each in needed):
        raise InputError(f"cannot write {path}: permission denied")


def _is_stream(path: PathLike) -> bool:
    """A device or a pipe must not be replaced, nor a file that /dev/stdout is redirected to."""
    is_descriptor = _DESCRIPTOR.fullmatch(os.path.abspath(path)) is not None
    return os.path.exists(path) and (is_descriptor or not os.path.isfile(path))


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """Write to a file that takes the place of ``path`` only once it is complete."""
    import gzip
    import shutil

    if _is_stream(path):
        with open(path, "ab") as stream:
            yield stream
        return
    target = Path(path).resolve()
    draft = target.with_name(f".commsched-{os.urandom(6).hex()}.tmp")
    try:
        with open(draft, "xb") as stream:
            if target.suffix == ".gz":
                with gzip.GzipFile("", "wb", 6, stream, mtime=0) as zipped:
                    yield zipped  # type: ignore[misc]
            else:
                yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def check_header(document: Any, format_name: str, newest: int) -> None:
    """Refuse a document of another format, or of a version from a later release."""
    if not isinstance(document, dict) or document.get("format") != format_name:
        raise InputError(f'not a {format_name} file: it has no "format": "{format_name}"')
    version: Any = document.get("version")
    if type(version) not in (int, float) or version < 1 or version % 1:
        raise InputError(f'"version" must be a whole number from 1, not {version!r}')
    if version > newest:
        raise InputError(
            f"this is {format_name} version {version}, and this release reads up to "
            f"version {newest}; upgrade commsched"
        )
