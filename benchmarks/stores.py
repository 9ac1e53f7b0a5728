"""Real servers of the three object stores, for tests and benchmarks. `make stores` installs them."""

import base64
import hashlib
import hmac
import json
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from email.utils import formatdate
from pathlib import Path

from benchmarks.cluster import free_port

ROOT = Path(__file__).parents[1]
SERVERS = Path(os.environ.get("STORE_SERVERS") or ROOT / ".venv-stores").absolute()
BUCKET = "crawl"
ACCESS_KEY, SECRET_KEY = "webcomm-access-key", "webcomm-secret-key"
AZURE_ACCOUNT, AZURE_KEY = "webcomm", base64.b64encode(b"webcomm-account-key").decode()

# Repeats a request until it succeeds. It is a program, so that it can run in the server's network namespace.
_REQUEST = """
import json, sys, time, urllib.request
method, url, headers, body = json.loads(sys.argv[1])
opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
deadline = time.monotonic() + 90
while True:
    try:
        opener.open(urllib.request.Request(url, body.encode() or None, headers, method=method), timeout=20)
        break
    except OSError:
        if time.monotonic() > deadline:
            raise
        time.sleep(0.1)
"""


@dataclass(frozen=True)
class Bucket:
    root: str
    """Such as `s3a://crawl`."""
    endpoint: str
    hadoop: dict[str, str]
    """The settings of Hadoop that reach it."""

    @property
    def settings(self) -> dict[str, str]:
        """The Hadoop settings, as settings of Spark."""
        return {f"spark.hadoop.{key}": value for key, value in self.hadoop.items()}

    @property
    def flags(self) -> list[str]:
        return [f"--conf={key}={value}" for key, value in self.settings.items()]


@contextmanager
def s3_server(folder: Path, host: str = "127.0.0.1", prefix: Sequence[str] = ()) -> Iterator[Bucket]:
    """SeaweedFS. `prefix` goes before each command, as in `ip netns exec store`."""
    folder.mkdir(parents=True, exist_ok=True)
    credentials = [{"accessKey": ACCESS_KEY, "secretKey": SECRET_KEY}]
    identity = {"name": "webcomm", "credentials": credentials, "actions": ["Admin", "Read", "List", "Write"]}
    (folder / "identities.json").write_text(json.dumps({"identities": [identity]}))
    names = [f"{role}.port{kind}" for role in ("master", "volume", "filer", "s3") for kind in ("", ".grpc")]
    ports = dict(zip(names, _free_ports(len(names)), strict=True))
    options = ports | {
        "dir": ".",
        "ip": host,
        "ip.bind": host,
        "master.telemetry": "false",
        "master.peers": "none",
        "volume.max": 100,
        "volume.minFreeSpace": 0,
        "filer.localSocket": "filer.sock",
        "s3": "true",
        "s3.config": "identities.json",
        "s3.localSocket": "s3.sock",
        "s3.port.iceberg": 0,
    }
    command = [SERVERS / "bin" / "weed", "server", *(f"-{name}={value}" for name, value in options.items())]
    endpoint, filer, master = (f"http://{host}:{ports[f'{role}.port']}" for role in ("s3", "filer", "master"))
    with _serving(
        [*prefix, *command], folder, WEED_MASTER_VOLUME_GROWTH_COPY_1="1"
    ):  # one volume holds 30 GB
        # A bucket is a folder of the filer, which its first file makes.
        _request(prefix, "PUT", f"{filer}/buckets/{BUCKET}/first", body="first")
        _request(prefix, "DELETE", f"{filer}/buckets/{BUCKET}/first")
        # A new master takes no further file for 15 seconds, which must not count as a run's time.
        _request(prefix, "GET", f"{master}/dir/assign?collection={BUCKET}")
        _request(prefix, "GET", f"{endpoint}/status")
        hadoop = {
            "fs.s3a.endpoint": endpoint,
            "fs.s3a.endpoint.region": "us-east-1",
            "fs.s3a.path.style.access": "true",
            "fs.s3a.access.key": ACCESS_KEY,
            "fs.s3a.secret.key": SECRET_KEY,
        }
        yield Bucket(f"s3a://{BUCKET}", endpoint, hadoop)


@contextmanager
def gcs_server(folder: Path, host: str = "127.0.0.1", prefix: Sequence[str] = ()) -> Iterator[Bucket]:
    """fake-gcs-server, behind the rest of the XML API. It takes any token, but demands one."""
    folder.mkdir(parents=True, exist_ok=True)
    inner_port, port = _free_ports(2)
    emulator, endpoint = f"http://{host}:{inner_port}", f"http://{host}:{port}"
    command = [SERVERS / "bin" / "fake-gcs-server", "-scheme=http", f"-host={host}", f"-port={inner_port}"]
    command += ["-backend=memory", "-public-host=gcs", "-log-level=error"]
    front = [sys.executable, "-m", "benchmarks.gcs_xml_api", host, port, emulator]
    key = subprocess.check_output(["openssl", "genpkey", "-quiet", "-algorithm", "RSA"], text=True)
    account = {"client_email": "webcomm@example.org", "private_key": key, "private_key_id": "1"}
    (folder / "account.json").write_text(json.dumps({"type": "service_account"} | account))
    with _serving([*prefix, *command], folder), _serving([*prefix, *front], folder, PYTHONPATH=str(ROOT)):
        _request(prefix, "POST", f"{emulator}/storage/v1/b", body=json.dumps({"name": BUCKET}))
        _request(prefix, "GET", f"{endpoint}/{BUCKET}", {"Authorization": "Bearer ey"})
        hadoop = {
            "fs.gs.storage.root.url": endpoint,
            "fs.gs.auth.type": "SERVICE_ACCOUNT_JSON_KEYFILE",
            "fs.gs.auth.service.account.json.keyfile": str(folder / "account.json"),
        }
        yield Bucket(f"gs://{BUCKET}", endpoint, hadoop)


@contextmanager
def azure_server(folder: Path, host: str = "127.0.0.1", prefix: Sequence[str] = ()) -> Iterator[Bucket]:
    """Azurite, which has blobs but no hierarchical namespace."""
    folder.mkdir(parents=True, exist_ok=True)
    port = free_port()
    command = [SERVERS / "node_modules" / ".bin" / "azurite-blob", "--blobHost", host, "--blobPort", port]
    command += ["--disableTelemetry", "--inMemoryPersistence", "--skipApiVersionCheck", "--silent"]
    endpoint = f"http://{host}:{port}"
    with _serving([*prefix, *command], folder, AZURITE_ACCOUNTS=f"{AZURE_ACCOUNT}:{AZURE_KEY}"):
        url = f"{endpoint}/{AZURE_ACCOUNT}/{BUCKET}?restype=container"
        _request(prefix, "PUT", url, _headers_to_create_container())
        account = f"{AZURE_ACCOUNT}.dfs.core.windows.net"
        hadoop = {
            "fs.azure.abfs.endpoint": endpoint,
            f"fs.azure.account.key.{account}": AZURE_KEY,
        }
        yield Bucket(f"abfss://{BUCKET}@{account}", endpoint, hadoop)


def _headers_to_create_container() -> dict[str, str]:
    """Signed by the scheme "Shared Key", whose eleven standard headers are all absent here."""
    headers = {"x-ms-date": formatdate(usegmt=True), "x-ms-version": "2023-11-03"}
    resource = f"/{AZURE_ACCOUNT}/{AZURE_ACCOUNT}/{BUCKET}\nrestype:container"
    text = "\n".join(["PUT", *[""] * 11, *(f"{name}:{value}" for name, value in headers.items()), resource])
    signature = hmac.digest(base64.b64decode(AZURE_KEY), text.encode(), hashlib.sha256)
    return headers | {"Authorization": f"SharedKey {AZURE_ACCOUNT}:{base64.b64encode(signature).decode()}"}


def _free_ports(count: int) -> set[int]:
    ports: set[int] = set()
    while len(ports) < count:
        ports.add(free_port())
    return ports


@contextmanager
def _serving(command: list[object], folder: Path, **variables: str) -> Iterator[None]:
    if not SERVERS.exists():
        raise RuntimeError(f"{SERVERS} does not exist. Run `make stores`.")
    arguments, environment = list(map(str, command)), os.environ | variables
    with (
        (folder / "server.log").open("a") as log,
        subprocess.Popen(arguments, cwd=folder, env=environment, stdout=log, stderr=log) as server,
    ):
        try:
            yield
        except subprocess.CalledProcessError as error:
            error.add_note(f"The store's log is {log.name}")
            raise
        finally:
            server.kill()  # its data is thrown away, and an orderly end takes seconds


def _request(
    prefix: Sequence[str], method: str, url: str, headers: dict[str, str] | None = None, body: str = ""
) -> None:
    request = json.dumps([method, url, headers or {}, body])
    subprocess.run([*prefix, sys.executable, "-S", "-c", _REQUEST, request], check=True)
