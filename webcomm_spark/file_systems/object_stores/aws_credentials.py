"""Credentials for S3: keys from the settings, or else botocore's, which it refreshes before they expire."""

import errno
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import TYPE_CHECKING, Any

from webcomm_spark.file_systems.base import StoreError

if TYPE_CHECKING:
    from obstore.store import S3Credential

USUAL_CHAIN = "usual chain"
# botocore renews credentials at least ten minutes before they expire, so what it hands out lasts this long.
_LIFETIME = timedelta(minutes=9)


@dataclass(frozen=True, repr=False)
class AccessKeys:
    access_key: str
    secret_key: str
    token: str = ""

    def __call__(self) -> "S3Credential":
        return {
            "access_key_id": self.access_key,
            "secret_access_key": self.secret_key,
            "token": self.token or None,
            "expires_at": None,
        }


@dataclass(frozen=True, repr=False)
class AssumedRole:
    arn: str
    arguments: tuple[tuple[str, str | int], ...]
    """Further parameters of STS's AssumeRole."""
    endpoint: str
    region: str


@dataclass(frozen=True, repr=False)
class AwsIdentity:
    sources: tuple[AccessKeys | str, ...]
    """Sources of credentials, tried in order. A string is `USUAL_CHAIN` or the name of a provider of botocore."""
    role: AssumedRole | None = None

    def provider(self, proxy: str) -> Callable[[], "S3Credential"]:
        if self.sources and isinstance(self.sources[0], AccessKeys) and not self.role:
            return self.sources[0]  # importing botocore would take each process a quarter of a second
        try:
            from botocore import exceptions
        except ImportError:
            raise OSError(errno.ENOPKG, "No S3 access keys are set, and botocore is not installed") from None
        try:
            provider = partial(_current, self._credentials(proxy))
            provider()
        except (exceptions.ConnectionError, exceptions.HTTPClientError):
            raise StoreError(errno.EIO, "Cannot reach the service that gives AWS credentials") from None
        except exceptions.ClientError as error:
            code = error.response["Error"].get("Code")
            raise PermissionError(errno.EACCES, f"AWS refused to give credentials ({code})") from None
        except exceptions.BotoCoreError as error:  # its text may quote what a credential process printed
            reason = type(error).__name__
            raise PermissionError(errno.EACCES, f"Cannot load AWS credentials ({reason})") from None
        return provider

    def _credentials(self, proxy: str) -> Any:
        from botocore.config import Config
        from botocore.credentials import AssumeRoleCredentialFetcher, DeferredRefreshableCredentials
        from botocore.session import Session

        session = Session()
        config = Config(
            connect_timeout=3,
            read_timeout=10,
            retries={"mode": "standard", "total_max_attempts": 2},
            proxies={"http": proxy, "https": proxy} if proxy else None,
        )
        session.set_default_client_config(config)
        credentials = next(filter(None, (_load(session, source) for source in self.sources)), None)
        if credentials is None:
            raise PermissionError(errno.EACCES, "Found no AWS credentials in the settings or on this machine")
        if not self.role:
            return credentials
        region = self.role.region or session.get_config_variable("region") or "us-east-1"
        sts = partial(session.create_client, endpoint_url=self.role.endpoint or None, region_name=region)
        fetcher = AssumeRoleCredentialFetcher(sts, credentials, self.role.arn, dict(self.role.arguments))
        return DeferredRefreshableCredentials(fetcher.fetch_credentials, "assume-role")


def _load(session: Any, source: AccessKeys | str) -> Any:
    from botocore.credentials import Credentials

    if isinstance(source, AccessKeys):
        return Credentials(source.access_key, source.secret_key, source.token or None)
    if source == USUAL_CHAIN:
        return session.get_credentials()
    return session.get_component("credential_provider").get_provider(source).load()


def _current(credentials: Any) -> "S3Credential":
    keys = credentials.get_frozen_credentials()
    return {
        "access_key_id": keys.access_key,
        "secret_access_key": keys.secret_key,
        "token": keys.token,
        "expires_at": datetime.now(UTC) + _LIFETIME,
    }
