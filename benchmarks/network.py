"""Hosts on one machine, each with its own network namespace and its own folders. It takes root.

Their network is a bridge in one more namespace, so nothing reaches the machine's own network.
"""

import json
import os
import shlex
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import psutil

PROGRAMS = ("unshare", "nsenter", "ip", "nft", "vde_switch", "wirefilter")
_ROOT = Path(__file__).parents[1]
_TEMPORARY = ("/tmp", "/var/tmp", "/dev/shm")


@dataclass(frozen=True)
class Host:
    name: str
    address: str
    folder: Path
    """A folder that only this host sees. Besides its own temporary folders, the host can write nowhere else."""
    holder: int
    """The process that keeps its namespaces."""

    @property
    def prefix(self) -> list[str]:
        """Before a command, this runs it on the host, in its folder."""
        variables = [f"HOME={self.folder}", "TMPDIR=/tmp", f"SPARK_LOCAL_IP={self.address}"]
        return ["nsenter", f"--target={self.holder}", "--net", "--mount", "--uts",
                "env", f"--chdir={self.folder}", *variables]  # fmt: skip

    def run(self, script: str) -> str:
        return subprocess.check_output([*self.prefix, "sh", "-ec", script], text=True)


class Network:
    """Use it in a `with` block. `folder` gets a folder for each host."""

    def __init__(self, folder: Path, names: Sequence[str], software: Sequence[Path] = ()) -> None:
        """Every host can read the `software`, this checkout and this Python, even in a temporary folder."""
        self._folder, self._software = folder, [_ROOT, Path(sys.prefix), Path(sys.base_prefix), *software]
        self._addresses = {name: f"10.77.0.{number}" for number, name in enumerate(names, 1)}
        self._running = ExitStack()
        self._hosts: dict[str, Host] = {}

    def __getitem__(self, name: str) -> Host:
        return self._hosts[name]

    def __enter__(self) -> "Network":
        with self._running:
            self._switch = self._start("switch", "")
            self._switch.run("ip link add lan type bridge; ip link set lan up")
            for name, address in self._addresses.items():
                host = self._hosts[name] = self._start(name, address)
                self._switch.run(f"""
                    ip link add to-{name} type veth peer name eth0 netns {host.holder}
                    ip link set to-{name} master lan up""")
                host.run(f"ip address add {address}/24 dev eth0; ip link set eth0 up; ip link set lo up")
            self._running = self._running.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._running.close()

    def sent_bytes(self) -> dict[str, int]:
        """What each host has sent so far, with all headers."""
        links = json.loads(self._switch.run("ip -json -stats link"))
        received = {link["ifname"]: link["stats64"]["rx"]["bytes"] for link in links}
        return {name: received[f"to-{name}"] for name in self._hosts}

    @contextmanager
    def cut_off(self, name: str) -> Iterator[None]:
        """Every packet to or from the host is dropped, and no sender is told."""
        rules = "".join(
            f'chain {hook} {{ type filter hook {hook} priority 0; {side} "eth0" drop; }}; '
            for hook, side in (("input", "iifname"), ("output", "oifname"))
        )
        self[name].run(f"nft 'table inet cut {{ {rules} }}'")
        try:
            yield
        finally:
            self[name].run("nft delete table inet cut")

    @contextmanager
    def delayed(self, name: str, milliseconds: int) -> Iterator[None]:
        """Every packet to or from the host is held so long. Programs do that, since not every kernel has netem."""
        near, far, bridge, hub = f"{name}-a", f"{name}-b", f"{name}-br", self._switch.folder / f"{name}-hub"
        self._switch.run(f"""
            ip link add {bridge} type bridge; ip link set {bridge} up
            ip tuntap add {near} mode tap; ip link set {near} master {bridge} up
            ip tuntap add {far} mode tap; ip link set {far} master lan up""")
        with ExitStack() as programs:
            for command, tap in (
                (["vde_switch", "--hub", "--tap", near, "--sock", hub.name], near),
                (["wirefilter", "-v", f"{hub}:tap://{far}", "-d", str(milliseconds)], far),
            ):
                program = programs.enter_context(_held([*self._switch.prefix, *command]))
                while "LOWER_UP" not in self._switch.run(f"ip link show {tap}") or not (hub / "ctl").exists():
                    if program.poll() is not None:
                        raise RuntimeError(f"{command[0]} did not start")
                    time.sleep(0.05)
            self._switch.run(f"ip link set to-{name} master {bridge}")
            try:
                yield
            finally:
                self._switch.run(f"ip link set to-{name} master lan")
        self._switch.run("; ".join(f"ip link delete {link}" for link in (near, far, bridge)))

    def _start(self, name: str, address: str) -> Host:
        folder = self._folder / name
        (folder / "tmp").mkdir(parents=True)
        names = [f"{address} {name}\n" for name, address in self._addresses.items()]
        (folder / "hosts").write_text("".join(["127.0.0.1 localhost\n", *names]))
        script = f"hostname {name}\n{self._mounts(folder)}\necho ready\nexec cat"
        holder = self._running.enter_context(
            _held(["unshare", "--net", "--mount", "--uts", "sh", "-ec", script])
        )
        assert holder.stdout
        if not holder.stdout.readline():
            raise RuntimeError(f"the host {name} did not start")
        return Host(name, address, folder, holder.pid)

    def _mounts(self, folder: Path) -> str:
        """A script that leaves a host its own folders, hides the other hosts', and makes all else read-only."""
        host_folder, temporary = shlex.quote(str(folder)), shlex.quote(str(folder / "tmp"))
        lines = [f"mount --bind {host_folder}/hosts /etc/hosts"]
        # Open descriptors still lead to the folders once other mounts have covered them.
        kept = dict(enumerate([folder, *(path for path in set(self._software) if self._is_hidden(path))], 3))
        lines += [f"exec {number}< {shlex.quote(str(path))}" for number, path in kept.items()]
        lines.append(f"mount --bind {temporary} /tmp")
        covered = [*_TEMPORARY[1:], shlex.quote(str(self._folder))]
        lines += [f"mount --mkdir -t tmpfs own {path}" for path in covered]
        for number, path in kept.items():
            options = f"--mkdir --no-canonicalize --bind{' --read-only' if path != folder else ''}"
            lines.append(f"mount {options} /proc/self/fd/{number} {shlex.quote(str(path))}")
        disks = {disk.mountpoint for disk in psutil.disk_partitions()} | {"/"}
        shared = [disk for disk in disks if os.path.isdir(disk) and not self._is_hidden(Path(disk))]
        return "\n".join([*lines, *(f"mount -o remount,bind,ro {shlex.quote(disk)}" for disk in shared)])

    def _is_hidden(self, path: Path) -> bool:
        return any(path.is_relative_to(folder) for folder in (*_TEMPORARY, self._folder))


@contextmanager
def _held(command: Sequence[str]) -> Iterator[subprocess.Popen[bytes]]:
    """A program that ends with its input, and so with this process at the latest."""
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.kill()
