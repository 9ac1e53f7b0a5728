"""Write the files that follow from the registry: the scripts in jobs/, the type stub, and the manual's tables."""

from pathlib import Path

from scripts.doc_tables import with_tables
from webcomm_spark.registry import COMMANDS, PUBLIC, RUN

ROOT = Path(__file__).parents[1]
_JOB = '''"""spark-submit jobs/{0}.py ARGUMENTS, with the arguments of `webcomm {0}`."""

import sys

from webcomm_spark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["{0}", *sys.argv[1:]]))
'''


def entry_points() -> dict[Path, str]:
    commands = (command.name for command in (RUN, *COMMANDS.values()) if command.has_job)
    origins = sorted(origin.split(":") for origin in (*PUBLIC.values(), "core.version:__version__"))
    stub = ["# Written by `make entry-points`, for type checkers and editors."]
    stub += [f"from webcomm_spark.{module} import {name} as {name}" for module, name in origins]
    jobs = {ROOT / "jobs" / f"{name}.py": _JOB.format(name) for name in commands}
    pages = {page: with_tables(page.read_text()) for page in (ROOT / "README.md", *ROOT.glob("docs/*.md"))}
    return jobs | pages | {ROOT / "webcomm_spark" / "__init__.pyi": "\n".join(stub) + "\n"}


if __name__ == "__main__":
    for path, text in entry_points().items():
        path.write_text(text)
