"""Spark's exceptions, as errors that name the cause and the remedy."""

from __future__ import annotations

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import unquote

from jdmspark.errors import InputError, JdmsparkError, UnreadableError
from jdmspark.spark.versions import GET_JAVA, NEEDS_SETUPTOOLS

_MARK = "<<jdmspark: "  # starts a message that one of our own expressions raised on an executor
_DISK_IS_FULL = "A disk is full. Free some space, or point spark.local.dir at a larger disk."
# What Spark's readers say of a file that is damaged or cut short.
_DAMAGE = re.compile(
    r"FAILED_READ_FILE|CANNOT_READ_FILE_FOOTER|Could not read footer|is not a Parquet file"
    r"|Encountered error while reading"
    r"|ParquetDecodingException|ChecksumException|Malformed ORC|ZipException|[Uu]nexpected end of (input )?stream"
    r"|MALFORMED_RECORD|incorrect (header|data) check|crc error"
)
# Spark uses those words for some whole files too. Each pattern here tells such a case, and maps to its remedy.
_NOT_DAMAGE = {
    r"PARQUET_TYPE_|Illegal Parquet type|BrotliCodec|LzoCodec|CODEC_NOT_AVAILABLE|native \w+ library not available": (
        "Spark lacks a type or a codec that the file has. Name the file itself as the input, or write it again."
    ),
    r"Parquet column cannot be converted|PARQUET_COLUMN_DATA_TYPE_MISMATCH": (
        "A column's type differs from that of the other parts: write the file again, or leave it out."
    ),
    r"AccessDenied|AccessControlException|Permission denied": "Check that Spark's user may read it.",
    r"FileNotFoundException|FILE_NOT_EXIST": "Check that it is still there, and that every executor can reach it.",
}
# The ways in which Spark's messages name the file.
_DAMAGED_FILE = re.compile(
    r"(?:reading (?:\w+ )?file:? |path=|file: ?(?=\w+:/))(\w+:/[^\s;,]+)|(\w+:/\S+) is not a Parquet file"
)


def marked(message: str) -> tuple[str, str]:
    """Split a message at its `{}`, for `raise_error(concat(before, value, after))`.

    `explained` finds the marked text in Spark's exception, and raises it as an InputError.
    """
    before, _, after = message.partition("{}")
    return _MARK + before, after + ">>"


@contextmanager
def explained(reading: str = "a part of the table") -> Iterator[None]:
    """Turn the failures of Spark actions that a user can mend into jdmspark's errors.

    `reading` stands in for the name of a damaged file where Spark does not give it, as 3.5 often does not.
    """
    try:
        yield
    except JdmsparkError:
        raise
    except Exception as error:
        if explanation := _explain(error, reading):
            raise explanation from None
        raise


def first_line(error: BaseException) -> str:
    """The gist of an exception from Spark, without its stack or plan."""
    lines = str(getattr(error, "java_exception", None) or error).strip().splitlines() or [type(error).__name__]
    return re.sub(r"^(\w+\.)+(?=\w+: )|\s*SQLSTATE.*", "", lines[0])[:400].rstrip(".;")


def root_cause(error: BaseException) -> str:
    """The exception of a Python worker, else the innermost "Caused by" line of one from Spark, else its first line."""
    text = _whole_text(error)
    causes = re.findall(r"Traceback \(most recent call last\):\n(?:[ \t].*\n)+(\S.*)", text)
    causes = causes or re.findall(r"Caused by: (?:\w+\.)*(\w+(?:: [^\n]*)?)", text)
    return str(causes[-1] if causes else first_line(error))[:300].rstrip(".")


def _explain(error: Exception, reading: str) -> JdmsparkError | None:
    """The error to raise in place of Spark's, or None for a failure that has no known remedy."""
    if isinstance(error, OSError) and error.errno == errno.ENOSPC:
        return JdmsparkError(_DISK_IS_FULL)
    if not type(error).__module__.startswith(("pyspark", "py4j")):
        return None
    text = _whole_text(error)
    if found := re.search(re.escape(_MARK) + r"(.*?)>>", text):
        return InputError(found[1])
    if found := re.search(r"jdmspark\.errors\.InputError: (.*)", text):  # raised by a kernel
        return InputError(found[1])
    if "No module named 'distutils" in text:
        return InputError(NEEDS_SETUPTOOLS)
    if "DirectByteBuffer.<init>(long, int) not available" in text:
        return InputError(f"The Arrow library of this Spark does not work on Java 21 or later. {GET_JAVA}")
    if found := re.search(r"No module named '(\w+)|PACKAGE_NOT_INSTALLED\] (\w+)", text):
        package = (found[1] or found[2]).lower()
        shipping = (
            "--py-files dist/jdmspark.zip"
            if package == "jdmspark"
            else "--archives dist/environment.tar.gz#environment"
        )
        return InputError(
            f"An executor's Python has no `{package}`. Install it on the workers, or build what to ship with "
            f"scripts/package.sh and give spark-submit `{shipping}` (docs/deployment.md has the whole line)."
        )
    if "spark.driver.maxResultSize" in text:
        return InputError("The two matrices pass spark.driver.maxResultSize. Raise it to 12 bytes for each cell.")
    if "No space left on device" in text:
        return JdmsparkError(_DISK_IS_FULL)
    if found := re.search(r"\[(CAST_INVALID_INPUT|DIVIDE_BY_ZERO|ARITHMETIC_OVERFLOW)\][^\n]*?\. ", text):
        return InputError(f"Spark could not evaluate the input: {found[0]}Check the filter against the column types.")
    remedy = next((remedy for sign, remedy in _NOT_DAMAGE.items() if re.search(sign, text)), None)
    if _DAMAGE.search(text) or re.search(r"FileNotFoundException|Parquet (type|column)|PARQUET_TYPE_", text):
        found = _DAMAGED_FILE.search(text)
        place = unquote((found[1] or found[2]).rstrip(".")) if found else reading
        return UnreadableError(
            f"Spark could not read {place} ({root_cause(error)})",
            remedy or "The file is damaged or cut short: restore it, or leave it out.",
        )
    return None


def _whole_text(error: BaseException) -> str:
    """The message with the JVM's stack trace, which each PySpark version keeps under another name."""
    trace = getattr(error, "_stackTrace", None) or getattr(error, "stackTrace", None)
    return f"{error}\n{trace or ''}"
