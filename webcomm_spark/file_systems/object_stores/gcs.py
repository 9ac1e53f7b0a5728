"""Google Cloud Storage, by the settings of its Hadoop connector."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from obstore.store import GCSStore

from webcomm_spark.file_systems.object_stores.hadoop_keys import (
    HadoopKeys,
    NeedsHadoopError,
    proxy_url,
    refuse_credential_store,
    refuse_other_connector,
)
from webcomm_spark.file_systems.object_stores.service import Service

if TYPE_CHECKING:
    from obstore.store import ClientConfig, RetryConfig

_HARMLESS = r"impl$|impl\.disable\.cache|requester\.pays\.|.*\bfadvise|.*\baccess\.pattern"


@dataclass(frozen=True, repr=False)
class GcsService(Service):
    credentials: tuple[tuple[str, str | bool], ...]
    """Options by obstore's names. With none, it uses the application default credentials."""
    proxy: str
    paying_project: str

    def client(self, options: "ClientConfig", retries: "RetryConfig") -> GCSStore:
        config: Any = {"base_url": self.endpoint, "skip_signature": False} | dict(self.credentials)
        if self.proxy:
            options = options | {"proxy_url": self.proxy, "proxy_excludes": "metadata.google.internal"}
        if self.paying_project:
            options = options | {"default_headers": {"x-goog-user-project": self.paying_project}}
        return GCSStore(self.bucket, config=config, client_options=options, retry_config=retries)

    def marker_client(self, folder: str, options: "ClientConfig", retries: "RetryConfig") -> GCSStore:
        parent, _, name = f"{self.bucket}/{folder}".rpartition("/")
        return replace(self, endpoint=f"{self.endpoint}/{quote(parent)}", bucket=name).client(
            options, retries
        )


def gcs_service(bucket: str, hadoop: Mapping[str, str]) -> GcsService:
    refuse_other_connector(hadoop, "gs", ("com.google.cloud.hadoop.fs.gcs.", "org.apache.hadoop.fs.gs."))
    keys = HadoopKeys()
    keys.add(hadoop, "google.cloud.")
    keys.add(hadoop, "fs.gs.")
    service = GcsService(
        bucket,
        keys.get("storage.root.url").rstrip("/") or "https://storage.googleapis.com",
        credentials=tuple(_credentials(keys, hadoop).items()),
        proxy=proxy_url("http", *(keys.get(f"proxy.{part}") for part in ("address", "username", "password"))),
        paying_project=_paying_project(keys, bucket),
    )
    keys.refuse_unread(_HARMLESS)
    return service


def _credentials(keys: HadoopKeys, hadoop: Mapping[str, str]) -> dict[str, str | bool]:
    """Version 3 of the connector has `auth.type`. Version 2 goes by which of the other keys are set."""
    kind, key_file = keys.get("auth.type").upper(), keys.get("auth.service.account.json.keyfile")
    email, key, key_id = (
        keys.get(f"auth.service.account.{part}") for part in ("email", "private.key", "private.key.id")
    )
    uses_account, allows_none = keys.flag("auth.service.account.enable", True), keys.flag("auth.null.enable")
    if kind == "UNAUTHENTICATED" or (not kind and not uses_account and allows_none):
        return {"skip_signature": True, "bearer_token": ""}  # or else it seeks credentials for a write
    if kind in ("", "SERVICE_ACCOUNT_JSON_KEYFILE") and key_file:
        return {"service_account": key_file}
    if not kind and email and key:
        account = {"client_email": email, "private_key": key.replace("\\n", "\n"), "private_key_id": key_id}
        return {"service_account_key": json.dumps(account)}
    default_kind = _default_credentials_kind()
    # obstore cannot be told to pass over a file of default credentials.
    if kind not in ("", "APPLICATION_DEFAULT", "COMPUTE_ENGINE") or (
        kind == "COMPUTE_ENGINE" and default_kind
    ):
        raise keys.unsupported("auth.type")
    if not kind:
        refuse_credential_store(hadoop)
    if default_kind not in ("", "service_account", "authorized_user"):
        raise NeedsHadoopError(f"the application default credentials are of the type {default_kind}")
    return {}


def _default_credentials_kind() -> str:
    """The type of the application default credentials, or empty if there is no file of them."""
    usual = os.path.expanduser("~/.config/gcloud/application_default_credentials.json")
    try:
        return str(
            json.loads(Path(os.environ.get("GOOGLE_APPLICATION_CREDENTIALS", usual)).read_text())["type"]
        )
    except (OSError, ValueError, LookupError, TypeError):
        return ""


def _paying_project(keys: HadoopKeys, bucket: str) -> str:
    mode = keys.get("requester.pays.mode").upper()
    listed = keys.get("requester.pays.buckets").replace(",", " ").split()
    if mode in ("", "DISABLED") or (mode == "CUSTOM" and bucket not in listed):
        return ""
    project = keys.get("requester.pays.project.id") or keys.get("project.id")
    if mode not in ("ENABLED", "CUSTOM") or not project:
        raise keys.unsupported("requester.pays.mode")
    return project
