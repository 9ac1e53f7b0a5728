"""Starting Spark's JVM. Its settings go in private files, since every user of a machine can read a command line."""

import argparse
import locale
import os
import re
import shlex
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from webcomm_spark.core.errors import InputError
from webcomm_spark.spark import internals

_SUBMIT_ARGUMENTS = "PYSPARK_SUBMIT_ARGS"
_USER_JAVA_OPTIONS = "spark.driver.extraJavaOptions"


def launch(
    defaults: Mapping[str, str], settings: Mapping[str, str], scratch: Path, output: IO[bytes] | None
) -> Any:
    """The gateway to a new JVM. The site's own settings override `defaults`, and `settings` override both.

    `scratch` is a folder that only this user can enter.
    """
    # spark-submit reads just one file of properties, so ours includes the one that it would have read.
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--properties-file", type=Path)
    parsed, arguments = parser.parse_known_args(
        shlex.split(os.environ.get(_SUBMIT_ARGUMENTS, "pyspark-shell"))
    )
    if parsed.properties_file and not parsed.properties_file.exists():
        raise InputError(f"{parsed.properties_file}, which {_SUBMIT_ARGUMENTS} names, does not exist.")
    site_folder = os.environ.get("SPARK_CONF_DIR") or internals.spark_home() / "conf"
    site = parsed.properties_file or Path(site_folder, "spark-defaults.conf")
    properties, java_options = scratch / "spark.properties", scratch / "java-options"
    if user_options := settings.get(_USER_JAVA_OPTIONS):
        java_options.write_text("\n".join(map(_java_argument, shlex.split(user_options))), "utf-8")
        settings = {**settings, _USER_JAVA_OPTIONS: f'"@{java_options}"'}
    properties.write_bytes(
        _lines(defaults) + (site.read_bytes() if site.exists() else b"") + _lines(settings)
    )
    variables = {_SUBMIT_ARGUMENTS: shlex.join(["--properties-file", str(properties), *arguments])}
    if sys.getfilesystemencoding() == "utf-8" and not _has_utf8_locale():
        variables["LC_ALL"] = "C.UTF-8"
    try:
        with _environment(variables):
            return internals.start_jvm(None, {"stdout": output, "stderr": output})
    finally:
        properties.unlink()
        java_options.unlink(missing_ok=True)


def _lines(settings: Mapping[str, str]) -> bytes:
    return "".join(f"\n\n{_escaped(key)}={_escaped(value)}\n" for key, value in settings.items()).encode()


def _escaped(text: str) -> str:
    """The text, escaped as a key or a value of a Java properties file."""
    return re.sub(r"[\\=:#!\s]", lambda mark: f"\\u{ord(mark[0]):04x}", text)


def _java_argument(text: str) -> str:
    """The text, quoted as a line of the file that `java @FILE` reads."""
    return '"' + re.sub(r'["\\]', r"\\\g<0>", text) + '"'


def _has_utf8_locale() -> bool:
    """Whether the locale is installed and uses UTF-8. If not, Java spells paths in ASCII, though Python may not."""
    before = locale.setlocale(locale.LC_ALL)
    try:
        locale.setlocale(locale.LC_ALL, "")
        return locale.getencoding().upper() == "UTF-8"
    except locale.Error:
        return False
    finally:
        locale.setlocale(locale.LC_ALL, before)


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    before = dict(os.environ)
    os.environ.update(variables)
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)
