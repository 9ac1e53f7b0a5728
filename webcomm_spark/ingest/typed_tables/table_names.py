"""Telling `table:NAME` from a path. The command line does so before it imports PySpark."""

PREFIX = "table:"


def names_table(path: object) -> bool:
    """A `Path` is always a path, since it drops the `./` that would mark it as one."""
    return isinstance(path, str) and path.startswith(PREFIX)
