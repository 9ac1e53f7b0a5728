"""What differs between S3, GCS, Azure and a web server, once the site's settings are read."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias
from urllib.parse import urlsplit

from obstore.store import AzureStore, GCSStore, HTTPStore, S3Store

if TYPE_CHECKING:
    from obstore.store import ClientConfig, RetryConfig

StoreClient: TypeAlias = S3Store | GCSStore | AzureStore | HTTPStore


@dataclass(frozen=True, repr=False)
class Service(ABC):
    """One bucket and the way to it. It holds secrets, so no subclass has a `repr` of its fields."""

    bucket: str
    endpoint: str
    """A URL."""

    @abstractmethod
    def client(self, options: "ClientConfig", retries: "RetryConfig") -> StoreClient: ...

    def marker_client(
        self, folder: str, options: "ClientConfig", retries: "RetryConfig"
    ) -> StoreClient | None:
        """A client for which the path "" is the directory marker `folder/`, or None if the store needs none.

        No other path reaches a marker, since obstore drops a final slash.
        """
        return None

    @property
    def accepts_conditions(self) -> bool:
        """Whether to send conditional writes."""
        return True

    @property
    def may_ignore_conditions(self) -> bool:
        return False

    @property
    def may_have_hierarchy(self) -> bool:
        """Whether it may be one of Azure's hierarchical namespaces."""
        return False

    @property
    def host(self) -> str:
        """The endpoint's host without a user or a password, for error messages."""
        return urlsplit(self.endpoint).netloc.rpartition("@")[2]

    @property
    def subject(self) -> str:
        """What error messages call this bucket."""
        return f"bucket {self.bucket}"
