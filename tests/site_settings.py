"""SQL settings that a site may have chosen."""

# A row for each setting, and a column for each site. Each site differs from the default in as much as it can.
_MATRIX = {
    "join.preferSortMergeJoin": ("false", "false"),
    "autoBroadcastJoinThreshold": ("-1", "1g"),
    "crossJoin.enabled": ("false", "true"),
    "shuffle.partitions": ("1", "3"),
    "adaptive.enabled": ("false", "true"),
    "adaptive.forceApply": ("false", "true"),
    "adaptive.maxShuffledHashJoinLocalMapThreshold": ("0", "1g"),
    "ansi.enabled": ("false", "true"),
    "ansi.enforceReservedKeywords": ("false", "true"),
    "ansi.doubleQuotedIdentifiers": ("false", "true"),
    "parser.escapedStringLiterals": ("true", "false"),
    "caseSensitive": ("false", "true"),
    "session.timeZone": ("Pacific/Kiritimati", "America/St_Johns"),
    "timestampType": ("TIMESTAMP_NTZ", "TIMESTAMP_LTZ"),
    "execution.arrow.maxRecordsPerBatch": ("0", "3"),
    "execution.arrow.useLargeVarTypes": ("true", "false"),
    "execution.arrow.pyspark.enabled": ("false", "true"),
    "files.maxRecordsPerFile": ("20", "0"),
    "parquet.compression.codec": ("lz4", "zstd"),
    "parquet.binaryAsString": ("true", "false"),
    "parquet.enableVectorizedReader": ("true", "false"),
    "sources.default": ("orc", "parquet"),
}


SITES = [0, 1]


def settings_of(site):
    return {f"spark.sql.{key}": values[site] for key, values in _MATRIX.items()}
