"""From a site's Hadoop settings to the object store that they describe."""

from collections.abc import Mapping

from webcomm_spark.file_systems.object_stores.azure import azure_service
from webcomm_spark.file_systems.object_stores.gcs import gcs_service
from webcomm_spark.file_systems.object_stores.hadoop_keys import NeedsHadoopError
from webcomm_spark.file_systems.object_stores.s3 import s3_service
from webcomm_spark.file_systems.object_stores.store import ObjectStore
from webcomm_spark.file_systems.object_stores.web_server import WebFiles, WebService

__all__ = ["SCHEMES", "NeedsHadoopError", "object_store"]

_S3, _AZURE, _WEB = ("s3a", "s3", "s3n"), ("abfss", "abfs", "wasbs", "wasb"), ("https", "http")
SCHEMES = (*_S3, "gs", *_AZURE, *_WEB)


def object_store(root: str, hadoop: Mapping[str, str]) -> ObjectStore:
    """The store at `root`, a scheme and an authority. It makes no request.

    `hadoop` has the keys that the site has set, without Hadoop's own defaults.
    Raises `NeedsHadoopError` rather than pass over one that matters.
    """
    scheme, _, authority = root.partition("://")
    if scheme in _WEB:
        return WebFiles(root, WebService("", root))
    if not authority:
        raise NeedsHadoopError("the path names no bucket")
    if scheme in _S3:
        return ObjectStore(root, s3_service(scheme, authority, hadoop))
    if scheme in _AZURE:
        return ObjectStore(root, azure_service(scheme, authority, hadoop))
    if scheme == "gs":
        return ObjectStore(root, gcs_service(authority, hadoop))
    raise NeedsHadoopError(f"{scheme} is not an object store's scheme")
