"""Precompiled kernels are used where they are valid, and nowhere else."""

import inspect
import sys
from importlib import import_module

import numba
import pytest

from scripts.kernels import signatures
from webcomm_spark.core import compiled, precompiled

ARGUMENTS = (numba.int64,)
HEAD = "import numpy as np\nfrom webcomm_spark.core.compiled import kernel\n"
SOURCES = {
    "top": "from toy import middle\n@kernel\ndef top(x):\n    return middle.scaled(x) + 1",
    "middle": "from toy.bottom import TABLE, twice\n@kernel\ndef scaled(x):\n    return twice(x) * TABLE[0]",
    "bottom": "TABLE = np.array([10])\n@kernel\ndef twice(x):\n    return 2 * x",
}


@pytest.fixture
def load(tmp_path_factory, tmp_path, monkeypatch):
    """Import a package of three kernels from a new folder, with some of its text replaced."""
    monkeypatch.setattr(precompiled, "FOLDER", tmp_path)
    monkeypatch.setattr(precompiled, "_PACKAGE", "toy")

    def forget():
        compiled._imported_kernels_digest.cache_clear()
        for name in ("toy", *(f"toy.{module}" for module in SOURCES)):
            sys.modules.pop(name, None)

    def imported(old="", new=""):
        forget()
        package = tmp_path_factory.mktemp("source") / "toy"
        package.mkdir()
        (package / "__init__.py").touch()
        for module, source in SOURCES.items():
            (package / f"{module}.py").write_text(HEAD + source.replace(old, new))
        monkeypatch.syspath_prepend(package.parent)
        return import_module("toy.top").top

    top = imported()
    top.compile(ARGUMENTS)
    precompiled.path_of(top, ARGUMENTS).write_bytes(precompiled.serialized(top.overloads[ARGUMENTS]))
    yield imported
    forget()


def outcome(top, argument=3):
    """The result, and whether it took compiling."""
    return top(argument), bool(top.stats.cache_misses)


def test_code_is_used_at_another_path_but_not_after_a_change(load):
    assert outcome(load()) == (61, False)
    assert outcome(load(), 0.25) == (6, True)
    assert outcome(load("+ 1", "+ 2")) == (62, True)
    assert outcome(load("2 * x", "3 * x")) == (91, True)
    assert outcome(load("[10]", "[20]")) == (121, True)


def test_code_is_not_used_with_other_tools_or_when_it_is_damaged(load, monkeypatch, tmp_path):
    (file,) = tmp_path.iterdir()
    for owner, name, other in [
        (numba, "__version__", "0.1"),
        (numba.config, "BOUNDSCHECK", 1),
        (sys.implementation, "cache_tag", "cpython-399"),
        (precompiled, "cpu", lambda: "another"),
    ]:
        assert precompiled.path_of(top := load(), ARGUMENTS) == file
        with monkeypatch.context() as patch:
            patch.setattr(owner, name, other)
            assert precompiled.path_of(top, ARGUMENTS) != file
    file.write_bytes(file.read_bytes()[:-1])
    assert outcome(load()) == (61, True)


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.delattr("numba.core.compiler.CompileResult._rebuild"),
        lambda patch: patch.setattr("numba.core.compiler.CompileResult._rebuild", lambda context: None),
        lambda patch: patch.setattr(precompiled, "_toolchain", lambda: numba.config.RENAMED),
    ],
    ids=["a method is gone", "it has other parameters", "a setting is gone"],
)
def test_a_kernel_is_compiled_as_usual_where_numba_has_changed(load, monkeypatch, change):
    change(monkeypatch)
    assert outcome(load()) == (61, True)


def test_a_kernel_works_where_numba_keeps_its_cache_elsewhere(load, monkeypatch):
    monkeypatch.setattr(numba, "njit", lambda **_: lambda function: function)  # which has no `_cache`
    assert load()(3) == 61


def test_numbas_own_cache_is_not_used_after_a_change_to_an_imported_kernel(load):
    def name_in_cache(top):
        return top.py_func.__globals__["middle"].scaled.py_func.__qualname__

    assert name_in_cache(load()) == name_in_cache(load()) != name_in_cache(load("2 * x", "3 * x"))


def test_the_list_names_kernels_with_as_many_arguments_as_they_have():
    for line in signatures.LIST.read_text().splitlines():
        kernel, arguments = signatures.parsed(line)  # if this fails, run `make kernels`
        assert len(inspect.signature(kernel.py_func).parameters) == len(arguments), line
        assert signatures.formatted(kernel, arguments) == line
