"""Release 0.1.0's manual gave this place for `maximal_bicliques`, so it stays importable from here."""

from webcomm_spark.trawling.bicliques import maximal_bicliques

__all__ = ["maximal_bicliques"]
