"""Write a class archive in the background: JAVA CLASS_PATH ARCHIVE, with the list of classes on stdin.

The file `lock` beside the archive is locked from before this command returns until the writing has ended.
"""

import fcntl
import os
import subprocess
import sys
from pathlib import Path

_MOST_SECONDS = 900


def main(java: str, class_path: str, archive: Path) -> None:
    with archive.with_name("lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:  # another command was first
            return
        if not archive.exists() and os.fork() == 0:
            os.nice(19)
            _write(java, class_path, archive, lock.fileno())


def _write(java: str, class_path: str, archive: Path, lock: int) -> None:
    """Put the archive in place of older ones, once it is whole."""
    class_list, draft = archive.with_name("classes.txt"), archive.with_name("draft")
    try:
        class_list.write_bytes(sys.stdin.buffer.read())
        files = [f"-XX:SharedClassListFile={class_list}", f"-XX:SharedArchiveFile={draft}"]
        dump = [java, "-Xshare:dump", "-Xmx1g", *files, "-cp", class_path]
        # The JVM holds the lock too, in case it outlives this process.
        subprocess.run(dump, cwd=archive.parent, pass_fds=[lock], timeout=_MOST_SECONDS, check=True)
        with draft.open("rb") as written:
            os.fsync(written.fileno())  # a JVM crashes on an archive that is cut short
        for older in archive.parent.glob("*.jsa"):
            older.unlink()
        draft.rename(archive)
    except subprocess.SubprocessError:  # it would fail again, after every command
        archive.with_suffix(".failed").touch()
    finally:
        class_list.unlink(missing_ok=True)
        draft.unlink(missing_ok=True)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], Path(sys.argv[3]))
