import io
from uuid import uuid4

import pandas as pd

from webcomm_spark.file_systems.object_stores.settings import object_store


class Folder:
    """A new folder in a bucket."""

    def __init__(self, bucket):
        self.store, self.uri = object_store(bucket.root, bucket.hadoop), f"{bucket.root}/{uuid4().hex}"

    def __truediv__(self, path):
        return f"{self.uri}/{path}"

    def put(self, path, content):
        self.store.write(self / path, content)
        return self / path

    def get(self, path):
        return self.store.read(self / path, 0, 1 << 30)

    def files(self, *folders):
        """All below a folder, by their paths from it."""
        for name, status in self.store.entries(self / "/".join(folders)).items():
            if status.is_folder:
                yield from (f"{name}/{rest}" for rest in self.files(*folders, name))
            else:
                yield name

    def table(self, path):
        """As another program reads it: every file but the hidden ones, whatever the manifest says."""
        names = [name for name in self.store.entries(self / path) if name.startswith("part-")]
        return pd.concat(pd.read_parquet(io.BytesIO(self.get(f"{path}/{name}"))) for name in names)

    def scores(self, path):
        table = self.table(path)
        return dict(zip(table["host"], table["pagerank"].round(4), strict=True))
