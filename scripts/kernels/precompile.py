"""python -m scripts.kernels.precompile: bring the package's machine code up to date with signatures.txt.

It needs Numba and typing-extensions, but none of the package's other dependencies.
"""

import builtins
import os
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any
from unittest import mock

from scripts.kernels import signatures
from webcomm_spark.core import precompiled

_MOST_PROCESSES = 4
_IMPORT = builtins.__import__


def _import_or_mock(name: str, scope: Any = None, *others: Any, **named: Any) -> Any:
    """Import a module, or mock it, since kernels lie beside imports of PySpark and Arrow, which a build lacks."""
    try:
        return _IMPORT(name, scope, *others, **named)
    except ModuleNotFoundError:
        if (scope or {}).get("__name__", "").startswith("webcomm_spark.") and "webcomm_spark" not in name:
            return mock.MagicMock()
        raise


# No cache is used, since code that was loaded cannot be saved again.
@mock.patch.object(precompiled.PrecompiledCache, "load_overload", mock.Mock(return_value=None))
@mock.patch.object(precompiled.PrecompiledCache, "save_overload", mock.Mock(), create=True)
def _compile(lines: list[str]) -> list[Path | None]:
    """The compiled file for each line of signatures, or None where compiling failed."""
    files: list[Path | None] = []
    for line in lines:
        try:
            with mock.patch("builtins.__import__", _import_or_mock):
                kernel, arguments = signatures.parsed(line)
            file = precompiled.path_of(kernel, arguments)
            if not file.exists():
                kernel.compile(arguments)
                draft = file.with_suffix(f".{os.getpid()}")
                draft.write_bytes(precompiled.serialized(kernel.overloads[arguments]))
                draft.replace(file)
            files.append(file)
        except Exception as error:  # that kernel is then compiled when it is used
            print(f"Not precompiled: {line}\n{error!r}", file=sys.stderr)
            files.append(None)
    return files


def main() -> int:
    # The kernels of a subpackage share callees, which a process compiles once.
    groups = defaultdict(list)
    for line in signatures.LIST.read_text().splitlines():
        groups[line.split(".")[1]].append(line)
    precompiled.FOLDER.mkdir(exist_ok=True)
    for name in [name for name in os.environ if name.startswith("NUMBA_")]:
        del os.environ[name]
    processes = min(os.cpu_count() or 1, _MOST_PROCESSES)
    # Numba reads these as a process starts.
    os.environ.update(NUMBA_CPU_NAME=precompiled.cpu(), NUMBA_CPU_FEATURES="", NUMBA_DISABLE_INTEL_SVML="1")
    with ProcessPoolExecutor(processes, get_context("spawn")) as pool:
        longest_first = sorted(groups.values(), key=len, reverse=True)
        files = [file for group in pool.map(_compile, longest_first) for file in group]
    for stale in set(precompiled.FOLDER.iterdir()).difference(files):
        stale.unlink()
    return int(None in files)


if __name__ == "__main__":
    sys.exit(main())
