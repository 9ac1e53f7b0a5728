"""S3, and stores that speak its protocol, by the settings of Hadoop's S3A connector."""

import errno
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from obstore.store import S3Store

from webcomm_spark.file_systems.base import StoreError
from webcomm_spark.file_systems.object_stores.aws_credentials import (
    USUAL_CHAIN,
    AccessKeys,
    AssumedRole,
    AwsIdentity,
)
from webcomm_spark.file_systems.object_stores.hadoop_keys import (
    HadoopKeys,
    NeedsHadoopError,
    proxy_url,
    refuse_credential_store,
    refuse_other_connector,
)
from webcomm_spark.file_systems.object_stores.service import Service

if TYPE_CHECKING:
    from obstore.store import ClientConfig, RetryConfig, S3Credential

_GLOBAL_HOST = "s3.amazonaws.com"
_AWS_HOST = re.compile(r"\.amazonaws\.com(\.cn)?(:\d+)?$")
_REGION_IN_HOST = re.compile(r"[.-]([a-z]{2}(?:-[a-z]+)+-\d+)\.(?:vpce\.)?amazonaws\.com")
_HARMLESS = (
    r"bucket\.|committer\.|impl$|impl\.disable\.cache|metadatastore\.|s3guard\.|authoritative\.|select\."
    r"|ssl\.channel\.mode|classloader\.|cross\.region\.|request\.md5\.|access\.grants\.fallback|assumed\.role\."
    r"|auth\.profile\.|encryption\.cse\.|audit\.referrer"
)
_ENCRYPTION = {"AES256": "AES256", "SSE-KMS": "aws:kms", "DSSE-KMS": "aws:kms:dsse", "SSE-C": "sse-c"}

_PROVIDER_PACKAGES = ("org.apache.hadoop.fs.s3a.", "com.amazonaws.auth.", "software.amazon.awssdk.auth.")
_ANONYMOUS = ("AnonymousAWSCredentialsProvider", "AnonymousCredentialsProvider")
_PROFILE = ("assume-role", "sso", "shared-credentials-file", "custom-process", "config-file")
_BOTOCORE_PROVIDERS = {
    "DefaultAWSCredentialsProviderChain": (USUAL_CHAIN,),
    "DefaultCredentialsProvider": (USUAL_CHAIN,),
    "EnvironmentVariableCredentialsProvider": ("env",),
    "ProfileCredentialsProvider": _PROFILE,
    "WebIdentityTokenCredentialsProvider": ("assume-role-with-web-identity",),
    "WebIdentityTokenFileCredentialsProvider": ("assume-role-with-web-identity",),
    "ContainerCredentialsProvider": ("container-role",),
    "InstanceProfileCredentialsProvider": ("iam-role",),
    "IAMInstanceCredentialsProvider": ("container-role", "iam-role"),
    "EC2ContainerCredentialsProviderWrapper": ("container-role", "iam-role"),
}
"""The keys are the class names of Hadoop and of both Java SDKs."""


@dataclass(frozen=True, repr=False)
class S3Service(Service):
    region: str
    """The region, or empty if the store must be asked."""
    path_style: bool
    identity: AwsIdentity | None
    """The credentials, or None for anonymous requests."""
    proxy: str
    conditional: bool
    config: tuple[tuple[str, str | bool], ...]
    """Further settings, by obstore's names."""

    def client(self, options: "ClientConfig", retries: "RetryConfig") -> S3Store:
        return self._client("", options, retries)

    def marker_client(self, folder: str, options: "ClientConfig", retries: "RetryConfig") -> S3Store:
        return self._client("/" + quote(folder), options, retries, disable_bulk_delete=True)

    @property
    def accepts_conditions(self) -> bool:
        return self.conditional

    @property
    def may_ignore_conditions(self) -> bool:
        return not _AWS_HOST.search(self.host)

    def _client(self, path: str, options: "ClientConfig", retries: "RetryConfig", **more: bool) -> S3Store:
        provider = _provider(self, os.getpid())
        region = self.region if self.region and self.host != _GLOBAL_HOST else _bucket_region(self)
        # Each of these is given, since obstore would take a missing one from the environment.
        config: Any = dict(self.config) | more
        config |= {
            "aws_endpoint_url_s3": self.bucket_url(region) + path,
            "virtual_hosted_style_request": True,  # to obstore, it means that the endpoint has the bucket
            "region": region,
            "skip_signature": provider is None,
            "unsigned_payload": self.endpoint.startswith("https:"),  # TLS protects it already
        }
        if self.proxy:
            options = options | {"proxy_url": self.proxy}
        return S3Store(
            self.bucket,
            config=config,
            client_options=options,
            retry_config=retries,
            credential_provider=provider,
        )

    def bucket_url(self, region: str) -> str:
        scheme, _, address = self.endpoint.partition("://")
        if address == _GLOBAL_HOST and region:
            address = f"s3.{region}.amazonaws.com" + (".cn" if region.startswith("cn-") else "")
        is_ip_address = re.match(r"\[|[\d.]+(:|/|$)", address)
        # A certificate for *.host does not cover a bucket with a dot.
        if self.path_style or is_ip_address or not re.fullmatch(r"[a-z0-9-]+", self.bucket):
            return f"{scheme}://{address}/{self.bucket}"
        return f"{scheme}://{self.bucket}.{address}"


@cache
def _provider(service: S3Service, process: int) -> Callable[[], "S3Credential"] | None:
    return service.identity.provider(service.proxy) if service.identity else None


@cache
def _bucket_region(service: S3Service) -> str:
    """Ask S3 for the bucket's region. Any region tells anyone, even when it refuses or redirects the request."""
    from urllib.error import HTTPError
    from urllib.request import ProxyHandler, Request, build_opener

    likely = service.region or os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION", "")
    proxies = {"http": service.proxy, "https": service.proxy} if service.proxy else None
    request = Request(service.bucket_url(likely), method="HEAD")
    try:
        response = build_opener(ProxyHandler(proxies)).open(request, timeout=3)
    except HTTPError as error:
        response = error
    except OSError:
        if service.host == _GLOBAL_HOST:
            raise StoreError(errno.EIO, f"Cannot reach {service.host} to find the bucket's region") from None
        return likely or "us-east-1"  # the request that follows tells what is wrong
    with response:
        region: str = response.headers.get("x-amz-bucket-region", "")
    if not region and response.status >= 500 and service.host == _GLOBAL_HOST:
        raise StoreError(errno.EIO, f"{service.host} did not tell the bucket's region ({response.status})")
    return region or likely or "us-east-1"


def s3_service(scheme: str, bucket: str, hadoop: Mapping[str, str]) -> S3Service:
    refuse_other_connector(hadoop, scheme, ("org.apache.hadoop.fs.s3a.",))
    if scheme != "s3a":
        _refuse_settings_of_other_connectors(scheme, hadoop)
    if "@" in bucket:
        raise NeedsHadoopError("the path has a login")
    if bucket.endswith("--x-s3"):
        raise NeedsHadoopError("it is a directory bucket of S3 Express")
    keys = HadoopKeys()
    keys.add(hadoop, "fs.s3a.")
    keys.add(hadoop, f"fs.s3a.bucket.{bucket}.")
    is_secure = keys.flag("connection.ssl.enabled", True)
    endpoint, path_style = keys.get("endpoint"), keys.flag("path.style.access")
    if endpoint in ("", _GLOBAL_HOST):  # Spark 3.5 sets the latter itself
        from_environment = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
        endpoint, path_style = (from_environment, True) if from_environment else (_GLOBAL_HOST, path_style)
    region_in_host = _REGION_IN_HOST.search(endpoint)
    config = _encryption(keys, hadoop, bucket) | {
        "request_payer": keys.flag("requester.pays.enabled"),
        "disable_bulk_delete": not keys.flag("multiobjectdelete.enable", True),
    }
    if keys.get("create.checksum.algorithm").upper() not in (
        "",
        "NONE",
    ):  # Object Lock needs a checksum, of any kind
        config["checksum_algorithm"] = "SHA256"
    if keys.get("list.version") == "1":
        raise keys.unsupported("list.version")
    service = S3Service(
        bucket,
        _url(endpoint, is_secure),
        region=keys.get("endpoint.region") or (region_in_host[1] if region_in_host else ""),
        path_style=path_style,
        identity=_identity(keys, hadoop),
        proxy=_proxy(keys),
        conditional=keys.flag("create.conditional.enabled", True),
        config=tuple(config.items()),
    )
    keys.refuse_unread(_HARMLESS)
    return service


def _refuse_settings_of_other_connectors(scheme: str, hadoop: Mapping[str, str]) -> None:
    """Refuse keys such as `fs.s3.cse.enabled` of EMRFS. The access keys that Spark copies from `AWS_*` do not count."""
    keys = HadoopKeys()
    keys.add(hadoop, f"fs.{scheme}.")
    is_copy = hadoop.get(f"fs.{scheme}.awsAccessKeyId") == hadoop.get("fs.s3a.access.key")
    keys.refuse_unread("impl|awsAccessKeyId|awsSecretAccessKey" if is_copy else "impl")


def _url(endpoint: str, is_secure: bool = True) -> str:
    return (endpoint if "://" in endpoint else f"{'https' if is_secure else 'http'}://{endpoint}").rstrip("/")


def _proxy(keys: HadoopKeys) -> str:
    host, port, is_secure = keys.get("proxy.host"), keys.get("proxy.port"), keys.flag("proxy.ssl.enabled")
    address = f"{host}:{port}" if host and port else host
    scheme = "https" if is_secure else "http"
    return proxy_url(scheme, address, keys.get("proxy.username"), keys.get("proxy.password"))


def _encryption(keys: HadoopKeys, hadoop: Mapping[str, str], bucket: str) -> dict[str, str | bool]:
    def name_in_force(new: str, old: str) -> str:
        """A bucket's own setting comes first, even under the old name."""
        names = [name for name in (new, old) if keys.get(name)]
        return min(names, key=lambda name: f"fs.s3a.bucket.{bucket}.{name}" not in hadoop, default=new)

    setting = name_in_force("encryption.algorithm", "server-side-encryption-algorithm")
    key = keys.get(name_in_force("encryption.key", "server-side-encryption.key"))
    if not (algorithm := keys.get(setting).upper()):
        return {}
    if algorithm not in _ENCRYPTION or (algorithm == "SSE-C" and not key):
        raise keys.unsupported(setting)
    config: dict[str, str | bool] = {"server_side_encryption": _ENCRYPTION[algorithm]}
    if algorithm != "AES256" and key:
        config["sse_customer_key_base64" if algorithm == "SSE-C" else "sse_kms_key_id"] = key
    elif algorithm != "AES256":
        refuse_credential_store(hadoop)
    return config


def _identity(keys: HadoopKeys, hadoop: Mapping[str, str]) -> AwsIdentity | None:
    access, secret, token = keys.get("access.key"), keys.get("secret.key"), keys.get("session.token")
    access_keys = AccessKeys(access, secret, token) if access and secret else None
    setting = "aws.credentials.provider"
    classes = _provider_classes(keys, setting)
    if classes and classes[0] in _ANONYMOUS:
        return None
    if access_keys:
        keys.ignore("security.credential.provider.path")
    else:
        refuse_credential_store(hadoop)
    role = None
    if classes == ["AssumedRoleCredentialProvider"] and keys.get("assumed.role.arn"):
        role, setting = _role(keys), "assumed.role.credentials.provider"
        classes = _provider_classes(keys, setting)
    if not classes:
        return AwsIdentity((access_keys or USUAL_CHAIN,), role)
    sources: list[AccessKeys | str] = []
    for name in classes:
        if name == "SimpleAWSCredentialsProvider":
            sources += [AccessKeys(access, secret)] if access_keys else []
        elif name == "TemporaryAWSCredentialsProvider":
            sources += [access_keys] if access_keys and token else []
        elif name in _BOTOCORE_PROVIDERS:
            sources += _BOTOCORE_PROVIDERS[name]
        elif name in _ANONYMOUS and not sources and not role:
            return None
        elif any(isinstance(source, AccessKeys) for source in sources):
            break  # the rest of the list is never asked
        else:
            raise keys.unsupported(setting)
    return AwsIdentity(tuple(sources), role)


def _provider_classes(keys: HadoopKeys, setting: str) -> list[str]:
    classes = keys.get(setting).replace(",", " ").split()
    if not all(name.startswith(_PROVIDER_PACKAGES) for name in classes):
        raise keys.unsupported(setting)
    return [name.rpartition(".")[2] for name in classes]


def _role(keys: HadoopKeys) -> AssumedRole:
    """The session's duration is left to STS, since the session is renewed."""
    arguments = {
        "RoleSessionName": keys.get("assumed.role.session.name") or "webcomm",
        "ExternalId": keys.get("assumed.role.external.id"),
        "Policy": keys.get("assumed.role.policy"),
    }
    endpoint = keys.get("assumed.role.sts.endpoint")
    return AssumedRole(
        keys.get("assumed.role.arn"),
        tuple((name, value) for name, value in arguments.items() if value),
        endpoint and _url(endpoint),
        keys.get("assumed.role.sts.endpoint.region"),
    )
