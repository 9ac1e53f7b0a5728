"""Azure's Blob Storage and Data Lake Storage, by the settings of Hadoop's ABFS and WASB connectors."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from obstore.store import AzureStore

from webcomm_spark.file_systems.object_stores.hadoop_keys import (
    HadoopKeys,
    NeedsHadoopError,
    refuse_credential_store,
    refuse_other_connector,
)
from webcomm_spark.file_systems.object_stores.service import Service

if TYPE_CHECKING:
    from obstore.store import ClientConfig, RetryConfig

_OF_AN_ACCOUNT = re.compile(r"\.(dfs|blob)\.(core|fabric)\.")
# Once the kind of authentication is known, the keys of the other kinds have no effect.
_HARMLESS = (
    r"account\.(oauth2?\.|key$)|sas\.|always\.use\.https|ssl\.channel\.mode|identity\.transformer\."
    r"|oauth\.token\.fetch\.|custom\.token\.fetch\.|enable\.check\.access|shellkeyprovider\.|saskey\."
    r"|atomic\.rename\.key|appendblob\.key|authorization\.caching"
)
_TOKEN_PROVIDERS = "org.apache.hadoop.fs.azurebfs.oauth2."
_WORKLOAD_TOKEN = "/var/run/secrets/azure/tokens/azure-identity-token"


@dataclass(frozen=True, repr=False)
class AzureService(Service):
    account: str
    credentials: tuple[tuple[str, str | bool], ...]
    """Options by obstore's names. With none, it uses the environment, a workload identity or a managed identity."""

    def client(self, options: "ClientConfig", retries: "RetryConfig") -> AzureStore:
        config: Any = {"account_name": self.account, "endpoint": self.endpoint, "use_emulator": False}
        if self.credentials:
            config |= {"skip_signature": False} | dict(self.credentials)
        return AzureStore(self.bucket, config=config, client_options=options, retry_config=retries)

    @property
    def may_have_hierarchy(self) -> bool:
        return True

    @property
    def subject(self) -> str:
        return f"container {self.bucket}"


def azure_service(scheme: str, authority: str, hadoop: Mapping[str, str]) -> AzureService:
    refuse_other_connector(hadoop, scheme, ("org.apache.hadoop.fs.azurebfs.", "org.apache.hadoop.fs.azure."))
    container, _, host = authority.partition("@")
    account, _, domain = host.partition(".")
    if not domain:
        raise NeedsHadoopError("the path does not start with CONTAINER@ACCOUNT.DOMAIN")
    keys = HadoopKeys()
    keys.add({key: value for key, value in hadoop.items() if not _OF_AN_ACCOUNT.search(key)}, "fs.azure.")
    keys.add(hadoop, "fs.azure.", f".{host}")
    keys.add(hadoop, "fs.azure.", f".{container}.{host}")
    read_credentials = _wasb_credentials if scheme.startswith("wasb") else _abfs_credentials
    credentials = read_credentials(keys, hadoop)
    # Both kinds of account answer the Blob service's requests, which are what obstore sends.
    endpoint = f"https://{account}.{re.sub(r'^dfs[.]', 'blob.', domain)}"
    if ":" in (
        address := keys.get("abfs.endpoint").rstrip("/")
    ):  # Hadoop takes only HOST:PORT, but a URL is accepted here too
        is_secure = scheme in ("abfss", "wasbs")
        protocol = "https" if is_secure or keys.flag("always.use.https", True) else "http"
        endpoint = f"{address}/{account}" if "://" in address else f"{protocol}://{address}/{account}"
    keys.refuse_unread(_HARMLESS)
    return AzureService(container, endpoint, account, tuple(credentials.items()))


def _wasb_credentials(keys: HadoopKeys, hadoop: Mapping[str, str]) -> dict[str, str | bool]:
    keys.ignore("account.auth.type")  # only ABFS heeds it
    if token := keys.get("sas"):
        return _signature(token)
    if credentials := _account_key(keys, hadoop):
        return credentials
    # Without a key, WASB reads a public container.
    return {} if any(name.startswith("AZURE_") for name in os.environ) else {"skip_signature": True}


def _abfs_credentials(keys: HadoopKeys, hadoop: Mapping[str, str]) -> dict[str, str | bool]:
    keys.ignore("sas")  # only WASB heeds it
    kind = keys.get("account.auth.type").lower()
    if kind in ("", "sharedkey"):
        return _account_key(keys, hadoop)
    if kind == "oauth" and keys.get("account.oauth.provider.type"):
        return _oauth(keys, hadoop)
    if kind == "sas" and keys.get("sas.token.provider.type"):
        raise keys.unsupported("sas.token.provider.type")
    if kind == "sas" and keys.get("sas.fixed.token"):
        return _signature(keys.get("sas.fixed.token"))
    raise keys.unsupported("account.auth.type")


def _signature(token: str) -> dict[str, str | bool]:
    return {"credential_type": "sas_token", "sas_key": token.removeprefix("?")}


def _account_key(keys: HadoopKeys, hadoop: Mapping[str, str]) -> dict[str, str | bool]:
    if not re.fullmatch(r"(org\.apache\.hadoop\..*\.SimpleKeyProvider)?", keys.get("account.keyprovider")):
        raise keys.unsupported("account.keyprovider")
    if key := keys.get("account.key"):
        return {"credential_type": "access_key", "account_key": key}
    refuse_credential_store(hadoop)
    return {}


def _oauth(keys: HadoopKeys, hadoop: Mapping[str, str]) -> dict[str, str | bool]:
    def setting(name: str) -> str:
        return keys.get(f"account.oauth2.{name}")

    provider = keys.get("account.oauth.provider.type").removeprefix(_TOKEN_PROVIDERS)
    client, tenant = setting("client.id"), setting("msi.tenant")
    login = re.fullmatch(r"(.+)/([^/]+)/oauth2(?:/v2\.0)?/token/?", setting("client.endpoint"))
    if provider == "ClientCredsTokenProvider" and login and client and setting("client.secret"):
        kind = "client_secret"
        config = {
            "authority_host": login[1],
            "tenant_id": login[2],
            "client_secret": setting("client.secret"),
        }
    elif provider == "WorkloadIdentityTokenProvider" and client and tenant:
        kind = "workload_identity"
        config = {
            "authority_host": setting("msi.authority").rstrip("/"),
            "tenant_id": tenant,
            "federated_token_file": setting("token.file") or _WORKLOAD_TOKEN,
        }
    elif provider == "MsiTokenProvider":
        kind, config = "managed_identity", {"msi_endpoint": setting("msi.endpoint")}
        if not client:
            refuse_credential_store(hadoop)
    else:
        raise keys.unsupported("account.oauth.provider.type")
    if setting("client.assertion.provider.type"):
        raise keys.unsupported("account.oauth2.client.assertion.provider.type")
    config |= {"credential_type": kind, "client_id": client}
    return {name: value for name, value in config.items() if value}
