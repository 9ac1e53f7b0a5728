"""Stand-ins for a store, and faults to put before a real one."""

import re
import ssl
import subprocess
import traceback
from collections import Counter
from dataclasses import replace
from threading import Lock

from benchmarks.http_relay import Response, forward
from webcomm_spark.file_systems.object_stores.connection import Patience
from webcomm_spark.file_systems.object_stores.settings import object_store

SERVICES = ("s3", "gcs", "azure")
HASTY = Patience(first_contact=1, stall=0.3, transfer=2, retrying=20, first_pause=0.002, longest_pause=0.02)
_ENDPOINT_KEYS = ("fs.s3a.endpoint", "fs.gs.storage.root.url", "fs.azure.abfs.endpoint")
_THROTTLING = {"s3": (503, "SlowDown"), "gcs": (429, "SlowDown"), "azure": (503, "ServerBusy")}
_HEADERS = {"etag": '"1"', "last-modified": "Thu, 01 Jan 2026 00:00:00 GMT"}


def hasty_store(root, hadoop, **patience):
    store = object_store(root, hadoop)
    store.patience = HASTY._replace(**patience)
    return store


def moved_to(endpoint, bucket):
    """The same bucket behind another endpoint, such as a proxy."""
    hadoop = {key: endpoint if key in _ENDPOINT_KEYS else value for key, value in bucket.hadoop.items()}
    return replace(bucket, endpoint=endpoint, hadoop=hadoop)


def error(status, code):
    return Response(status, body=f"<Error><Code>{code}</Code></Error>".encode())


def throttling(service):
    return error(*_THROTTLING[service])


def all_that_shows(exception):
    return "".join(traceback.format_exception(exception, limit=0))


def file_response(request, content, **headers):
    """As RFC 9110 has a server answer for a file."""
    headers = _HEADERS | headers
    if not (span := re.fullmatch(r"bytes=(\d+)-(\d*)", request.headers.get("range", ""))):
        return Response(200, headers, content)
    start, end = int(span[1]), min(int(span[2] or len(content)) + 1, len(content))
    if start >= len(content):
        return Response(416)
    return Response(
        206, headers | {"content-range": f"bytes {start}-{end - 1}/{len(content)}"}, content[start:end]
    )


def self_signed_tls(folder):
    """A server's context for 127.0.0.1, and the file of its certificate."""
    key, certificate = folder / "key.pem", folder / "certificate.pem"
    command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=test", "-days", "2"]
    command += ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=critical,CA:FALSE"]
    subprocess.run([*command, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    return context, certificate


class Recorder:
    """Keeps the requests. By default every path is a file of three bytes, which may be written."""

    def __init__(self, respond=lambda request: file_response(request, b"abc")):
        self.requests, self._respond = [], respond

    def __call__(self, request):
        self.requests.append(request)
        return self._respond(request)


class FaultyProxy:
    """Spoils every `period`th request, with each of the `faults` in turn."""

    FAULTS = ("throttle", "stall", "cut", "stall midway", "lose the response")

    def __init__(self, service, endpoint, faults=FAULTS, period=2, stall=1.0):
        self._service, self._endpoint, self._faults = service, endpoint, faults
        self._period, self._stall = period, stall
        self._count, self._counting = 0, Lock()
        self.caused = Counter()

    def __call__(self, request):
        with self._counting:
            turn, rest = divmod(self._count, self._period)
            self._count += 1
            fault = None if rest != self._period - 1 else self._faults[turn % len(self._faults)]
            self.caused.update([fault] if fault else [])
        if fault == "throttle":
            return throttling(self._service)
        if fault == "stall":
            return Response(cut_at=-1, stall=self._stall)
        response = forward(self._endpoint, request)
        if fault:
            response.cut_at = -1 if fault == "lose the response" else len(response.body) // 2
            response.stall = self._stall if fault == "stall midway" else 0
        return response
