"""obstore's exceptions as `OSError`s that name the cause.

obstore gives the response only as text, which also has the request's URL, and with it perhaps a signature.
So nothing of that text is passed on but the HTTP status and the service's name for the error.
"""

import errno
import os
import re

from obstore import exceptions

from webcomm_spark.file_systems.base import StoreError
from webcomm_spark.file_systems.object_stores.service import Service

CLIENT_ERRORS = (exceptions.BaseError, OSError, NotImplementedError)

_STATUS = re.compile(r"status code: (\d{3})|\(code: (\d{3})\)")
_CODE = re.compile(r'<Code>(\w{1,64})</Code>|\(code: ([A-Za-z]{1,64})\)|"error": ?"(\w{1,64})"')
_BAD_CREDENTIALS = {
    "AccessDenied",
    "ExpiredToken",
    "InvalidAccessKeyId",
    "InvalidToken",
    "TokenRefreshRequired",
}
_WRONG_REGION = {"AuthorizationHeaderMalformed", "IllegalLocationConstraintException", "PermanentRedirect"}
_PASSING = {"InternalError", "RequestTimeout", "SlowDown"}  # S3 may send these with the status 200 or 400
_NETWORK_CAUSES = {
    "ConnectionRefused": "connection refused",
    "dns error": "unknown host",
    "InvalidCertificate": "its certificate is not trusted",
    "InvalidMessage": "it does not speak TLS",
    "TimedOut": "timed out",
    "Timeout": "timed out",
}


class BusyError(StoreError):
    """The store answered, but with throttling or a failure of its own."""


class NoTokenError(StoreError):
    """The service that gives the platform's access tokens did not answer."""


class NotImplementedByStoreError(OSError):
    pass


class BeyondEndError(OSError):
    """A range starts at or after the end of the object."""


def as_os_error(error: BaseException, service: Service) -> OSError:
    """Convert an error of obstore. An error that is worth a retry becomes a `StoreError`."""
    if isinstance(error, OSError) and error.errno:  # raised by webcomm, not by obstore
        return error
    text, host = str(error), service.host
    status = int(_first_group(_STATUS, text) or 0)
    code = _first_group(_CODE, text)
    answer = " ".join(str(part) for part in (status, code) if part)

    if re.search("token request|TokenRequest|External (AWS|GCP|Azure) credential", text):
        if 400 <= status < 500 and status != 429:
            return PermissionError(
                errno.EACCES, f"The credentials for {service.subject} got no token ({answer})"
            )
        return NoTokenError(
            errno.EIO,
            f"Found no credentials for {service.subject}: the cloud's identity service does not answer",
        )
    is_listing = "list request" in text
    if code in ("NoSuchBucket", "ContainerNotFound") or (status == 404 and is_listing):
        # Not a FileNotFoundError, which callers take to mean that they may create the file.
        return OSError(errno.ENXIO, f"The {service.subject} does not exist on {host}")
    if status in (401, 403) or code in _BAD_CREDENTIALS:
        return PermissionError(errno.EACCES, f"{host} refused access to the {service.subject} ({answer})")
    if code in _WRONG_REGION or "redirect without LOCATION" in text:
        return OSError(errno.EINVAL, f"The {service.subject} is in another region than the settings say")
    if status in (404, 410):
        return FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT))
    if isinstance(error, exceptions.AlreadyExistsError) and status != 501:
        return FileExistsError(errno.EEXIST, f"File exists ({answer})")
    if re.search("not permitted on a non-empty directory|not supported on a directory", text):
        return IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
    if status == 416 or "Wanted range starting at" in text:
        return BeyondEndError(errno.EINVAL, "The file is shorter than expected")
    if status in (405, 501) or code == "NotImplemented":
        return NotImplementedByStoreError(errno.ENOTSUP, f"{host} does not support the request ({answer})")
    if status in (502, 504):
        return StoreError(errno.EIO, f"A gateway cannot reach {host} ({answer})")
    if status >= 500 or status in (408, 429) or code in _PASSING:
        return BusyError(errno.EIO, f"{host} kept failing ({answer})")
    if answer:
        return OSError(errno.EINVAL, f"{host} refused the request ({answer})")
    return _without_status(error, text, host)


def _without_status(error: BaseException, text: str, host: str) -> OSError:
    if re.search("RangeNotSupported|NotPartial", text):
        return NotImplementedByStoreError(
            errno.ENOTSUP, f"{host} does not serve ranges of this file. Download it first"
        )
    if "MissingContentLength" in text:
        return NotImplementedByStoreError(errno.ENOTSUP, f"{host} does not tell the length of this file")
    if isinstance(error, exceptions.InvalidPathError) or re.search(
        "EmptySegment|BadSegment|parse path", text
    ):
        return OSError(errno.EINVAL, "An object's path has //, a . or .. segment, or a control character")
    if "kind: Redirect" in text:
        return OSError(errno.ELOOP, f"{host} redirects in a circle, or from HTTPS to HTTP")
    for sign, cause in _NETWORK_CAUSES.items():
        if sign in text:
            return StoreError(errno.EIO, f"Cannot reach {host}: {cause}")
    if re.search("kind: Connect|ConnectError", text):
        return StoreError(errno.EIO, f"Cannot reach {host}")
    if "HttpError" in text or "HTTP error" in text:
        return StoreError(errno.EIO, f"{host} kept breaking off its responses")
    return OSError(errno.EPROTO, f"Cannot understand the answer of {host}")


def _first_group(pattern: re.Pattern[str], text: str) -> str:
    match = pattern.search(text)
    return match[match.lastindex or 0] if match else ""
