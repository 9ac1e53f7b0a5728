"""An HTTP server that is one function from a request to a response, and may pass the request on."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from ssl import SSLContext
from threading import Thread
from urllib.parse import parse_qsl, unquote, urlsplit


@dataclass
class Request:
    method: str
    target: str
    headers: dict[str, str] = field(default_factory=dict)
    """The headers, by names in lower case, as in a response."""
    body: bytes = b""

    @property
    def path(self) -> str:
        return unquote(urlsplit(self.target).path)

    @property
    def query(self) -> dict[str, str]:
        return dict(parse_qsl(urlsplit(self.target).query, keep_blank_values=True))


@dataclass
class Response:
    status: int = 200
    headers: dict[str, str] = field(default_factory=dict)
    body: bytes = b""
    cut_at: int | None = None
    """How much of the body is sent before the connection is closed. At -1 not even the headers are."""
    stall: float = 0
    """The seconds of silence before the connection is closed."""


def forward(endpoint: str, request: Request) -> Response:
    """The header Host stays as it is, since S3's signature covers it."""
    with closing(HTTPConnection(urlsplit(endpoint).netloc, timeout=60)) as server:
        server.request(request.method, request.target, request.body or None, request.headers)
        answer = server.getresponse()
        headers = {name.lower(): value for name, value in answer.getheaders()}
        for name in ("transfer-encoding", "connection", "keep-alive"):
            headers.pop(name, None)
        return Response(answer.status, headers, answer.read())


@contextmanager
def http_server(
    respond: Callable[[Request], Response],
    host: str = "127.0.0.1",
    port: int = 0,
    tls: SSLContext | None = None,
) -> Iterator[str]:
    """Run a server for the block, and yield its URL."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

        def handle(self) -> None:
            with suppress(OSError):  # the client gave up
                super().handle()

        def answer(self) -> None:
            headers = {name.lower(): value for name, value in self.headers.items()}
            length = int(headers.get("content-length", 0))
            if len(body := self.rfile.read(length)) < length:
                raise ConnectionAbortedError
            response = respond(Request(self.command, self.path, headers, body))
            if response.cut_at != -1:
                self.send_response_only(response.status)
                for name, value in ({"content-length": str(len(response.body))} | response.headers).items():
                    if value:
                        self.send_header(name, value)
                self.end_headers()
                if self.command != "HEAD":
                    self.wfile.write(response.body[: response.cut_at])
            if response.cut_at is not None:
                time.sleep(response.stall)
                self.close_connection = True

        do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = answer

    class Server(ThreadingHTTPServer):
        request_queue_size = 128

    with Server((host, port), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"{'https' if tls else 'http'}://{host}:{server.server_port}"
        finally:
            server.shutdown()
