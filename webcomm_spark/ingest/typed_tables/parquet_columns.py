"""The columns of a Parquet table whose parts may differ, and their types as Spark has them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import pyarrow as pa

from webcomm_spark.core.errors import InputError

_MOST_DIGITS = 38


@dataclass
class ParquetColumn:
    """As in Spark, names that differ only in case are one column if they are in different parts."""

    fields: list[pa.Field] = field(default_factory=list)
    """The column's name and type in each distinct schema that has it."""

    @property
    def name(self) -> str:
        return str(self.fields[0].name)

    def merged(self, first_file: str) -> pa.Field:
        """The column's field, with a type that holds the values of all parts."""
        if len({field.type for field in self.fields}) == 1:
            return pa.field(self.name, self.fields[0].type)
        schemas = [
            pa.schema([in_spark_type(field.with_name(self.name), first_file)]) for field in self.fields
        ]
        try:
            return pa.unify_schemas(schemas).field(0)
        except pa.ArrowTypeError as error:
            raise types_differ_error(first_file) from error


def columns_of(schemas: Sequence[pa.Schema]) -> list[ParquetColumn]:
    columns: list[ParquetColumn] = []
    for schema in schemas:
        unmatched = list(columns)
        for part_field in schema:
            alike = [column for column in unmatched if column.name.lower() == part_field.name.lower()]
            if alike:
                column = min(alike, key=lambda column: column.name != part_field.name)
                unmatched = [other for other in unmatched if other is not column]
            else:
                columns.append(column := ParquetColumn())
            column.fields.append(part_field)
    return columns


def types_differ_error(first_file: str) -> InputError:
    return InputError(
        f"{first_file} and the Parquet files named like it give a column different types.\n"
        "Write them with one schema, or give them names that differ by more than numbers."
    )


def in_spark_type(column: pa.Field, file: str) -> pa.Field:
    """The field, with an equivalent type that every supported version of Spark accepts."""
    try:
        return pa.field(column.name, _spark_type(column.type))
    except TypeError:
        raise InputError(
            f"{file}: the column `{column.name}` is of type {column.type}, which is not read. Write it as text."
        ) from None


def _spark_type(kind: pa.DataType) -> pa.DataType:
    types = pa.types
    if types.is_dictionary(kind):
        return _spark_type(kind.value_type)
    if types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind):
        return pa.list_(_spark_type(kind.value_type))
    if types.is_struct(kind):
        return pa.struct((member.name, _spark_type(member.type)) for member in kind)
    if types.is_map(kind):
        return pa.map_(_spark_type(kind.key_type), _spark_type(kind.item_type))
    if types.is_timestamp(kind):
        return pa.timestamp("us", kind.tz and "UTC")
    if types.is_integer(kind) or types.is_duration(kind):
        return pa.decimal128(20) if kind == pa.uint64() else pa.int64()
    if types.is_decimal(kind):
        return pa.decimal128(kind.precision, kind.scale) if kind.precision <= _MOST_DIGITS else pa.string()
    if types.is_floating(kind):
        return kind if kind == pa.float64() else pa.float32()
    if types.is_date(kind):
        return pa.date32()
    if kind in (pa.binary(), pa.large_binary(), pa.binary_view()) or types.is_fixed_size_binary(kind):
        return pa.binary()
    if kind in (pa.string(), pa.large_string(), pa.string_view(), pa.json_()) or types.is_time(kind):
        return pa.string()
    if kind in (pa.bool_(), pa.null()):
        return kind
    raise TypeError(kind)
