"""The rules of docs/architecture.md that a program can check."""

import ast
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import networkx as nx

from scripts.doc_tables import with_tables
from scripts.write_entry_points import entry_points

PACKAGE = Path(__file__).parents[1] / "webcomm_spark"
LAYERS = [
    "__init__",
    "__main__",
    "install_java",
    "cli",
    "report",
    "registry",
    "sites",
    "communities",
    "trawling",
    "search",
    "usage",
    "rank",
    "structure",
    "synthetic",
    "text",
    "ingest",
    "linalg",
    "engine",
    "graph",
    "storage",
    "spark",
    "file_systems",
    "core",
]
TESTS_OF_THE_WHOLE = {"connect", "release", "stores", "system"}
MODULES = {path.relative_to(PACKAGE): ast.parse(path.read_text()) for path in PACKAGE.rglob("*.py")}


def imported_modules(tree):
    """The dotted names below `webcomm_spark` of all that a module imports, in any form and at any depth."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1:] for name in names if name.startswith("webcomm_spark."))


def test_imports_point_down_the_layers():
    upwards = [
        f"{path} imports {'.'.join(module)}"
        for path, tree in MODULES.items()
        for module in imported_modules(tree)
        if LAYERS.index(module[0]) < LAYERS.index(path.with_suffix("").parts[0])
    ]
    assert upwards == []


def test_at_no_depth_do_files_or_folders_import_each_other():
    imports = nx.DiGraph()  # between the entries of each folder
    for path, tree in MODULES.items():
        for module in imported_modules(tree):
            importer = path.with_suffix("").parts
            depth = 1 + next(at for at, name in enumerate([*importer, None]) if module[at : at + 1] != [name])
            imports.add_edge("/".join(importer[:depth]), "/".join(module[:depth]))
    cycles = [entries for entries in nx.strongly_connected_components(imports) if len(entries) > 1]
    assert cycles == []


def test_the_tests_mirror_the_package():
    tests = Path(__file__).parent
    folders = {path.parent.relative_to(tests) for path in tests.glob("*/**/test_*.py")}
    mirroring = {folder for folder in folders if folder.parts[0] not in TESTS_OF_THE_WHOLE}
    assert {folder for folder in mirroring if not (PACKAGE / folder / "__init__.py").exists()} == set()


def test_no_class_or_type_name_has_two_meanings():
    def names(node):
        if isinstance(node, ast.ClassDef):
            return [node.name]
        targets = [target.id for target in getattr(node, "targets", ()) if isinstance(target, ast.Name)]
        return [name for name in targets if name[0].isupper() and not name.isupper()]

    counts = Counter(name for tree in MODULES.values() for node in tree.body for name in names(node))
    assert [name for name, count in counts.items() if count > 1] == []


def test_the_entry_points_are_those_of_the_registry():
    assert {path: path.read_text() for path in entry_points()} == entry_points()


def test_only_the_spark_layer_uses_what_spark_connect_lacks():
    classic = {
        "sparkContext",
        "SparkContext",
        "rdd",
        "localCheckpoint",
        "persist",
        "_jvm",
        "_jsc",
        "_jdf",
        "_sc",
    }

    def is_classic(node):
        if isinstance(node, ast.ImportFrom):
            return node.module.startswith("py4j") or any(alias.name in classic for alias in node.names)
        return isinstance(node, ast.Attribute) and node.attr in classic

    users = {path.parent for path, tree in MODULES.items() if any(map(is_classic, ast.walk(tree)))}
    assert {folder.parts[0] for folder in users} == {"spark"}


def test_a_task_that_builds_a_graph_does_not_wait_for_pandas():
    script = "import sys, webcomm_spark.graph.webgraph; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_only_one_module_uses_the_internals_of_pyspark():
    public_modules = {"errors", "ml.feature", "sql", "sql.datasource", "sql.functions", "sql.types"}
    public_at_top = {"SparkConf", "SparkContext", "TaskContext"}
    trees = {path: list(ast.walk(tree)) for path, tree in MODULES.items()}
    internals = trees.pop(next(path for path in trees if path.name == "internals.py"))

    def private_names(nodes):
        """The private attributes that are used on any object but `self`, also through `getattr`."""
        for node in nodes:
            match node:
                case ast.Attribute(value=ast.Name("self" | "cls")):
                    pass
                case ast.Attribute(attr=name) | ast.Call(ast.Name("getattr"), [_, ast.Constant(name), *_]):
                    if name[0] == "_" and name[1:2].islower():
                        yield name

    def private_imports(nodes):
        for node in nodes:
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names if alias.name.startswith("pyspark."))
            elif isinstance(node, ast.ImportFrom) and node.module == "pyspark":
                yield from {alias.name for alias in node.names} - public_at_top
            elif isinstance(node, ast.ImportFrom) and node.module.startswith("pyspark."):
                yield from {node.module.removeprefix("pyspark.")} - public_modules

    # A private name is allowed if it is a named tuple's, or if the package defines it and PySpark does not.
    allowed = {"_asdict", "_fields", "_make", "_replace"}
    for node in (node for nodes in trees.values() for node in nodes):
        match node:
            case ast.FunctionDef(name) | ast.Name(name, ast.Store()) | ast.Attribute(_, name, ast.Store()):
                allowed.add(name)
    allowed -= set(private_names(internals))
    uses = [
        f"{path} uses {name}"
        for path, nodes in trees.items()
        if path.name != "precompiled.py"  # it has the internals of Numba
        for name in [*(set(private_names(nodes)) - allowed), *private_imports(nodes)]
    ]
    assert uses == []


def test_reading_the_options_of_a_run_waits_for_no_large_library_of_one_method():
    script = (
        "import sys, webcomm_spark.cli.arguments as a; a.parse('run in -o out'.split()); print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", script], check=True, capture_output=True, text=True
    ).stdout.split()
    assert "webcomm_spark.communities.methods.flow" in loaded
    assert not {"networkx", "scipy.cluster", "scipy.sparse", "scipy.special"}.intersection(loaded)


def test_a_table_of_methods_lists_each_with_its_own_flags():
    page = with_tables("<!-- table: methods of usage -->\n| stale |\n\n## Directories\n")
    assert page.splitlines()[4:] == [
        "| [`directories`](#directories) | The folders that visitors use together | `--min-share`, `--max-cliques` |",
        "",
        "## Directories",
    ]


def test_the_source_files_that_comments_and_the_manual_name_exist():
    root = PACKAGE.parent
    sources = [
        path
        for folder in (PACKAGE.name, "benchmarks", "jobs", "scripts", "tests")
        for path in (root / folder).rglob("*.py")
    ]
    endings = {"/".join(path.parts[start:]) for path in sources for start in range(len(path.parts))}
    missing = [
        f"{page.relative_to(root)} names {name}"
        for page in (*PACKAGE.rglob("*.py"), *root.glob("docs/*.md"))
        for name in re.findall(r"`([a-z_/]+\.py)`", page.read_text())
        if name not in endings
    ]
    assert missing == []


def test_variables_are_named_for_what_they_hold():
    vague = [
        f"{path}:{node.lineno} has `{name}`"
        for path, tree in MODULES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Name | ast.arg)
        and (name := node.id if isinstance(node, ast.Name) else node.arg) in {"own", "found", "each"}
    ]
    assert vague == []
