"""One input for each kind of fault that fuzzing has shown."""

import pyarrow as pa
import pytest

import compact_ephem as ce
from compact_ephem.sources.recognise import open_source
from fuzz import seeds


@pytest.mark.parametrize("encode", [pa.array, lambda cells: pa.array(cells).dictionary_encode()])
def test_a_null_among_parquet_strings_is_no_other_rows_value(tmp_path, encode):
    table = pa.table({"t": [0.0, 1.0, 2.0, 3.0], "e": encode(["1", "2", None, "4"])})
    (path := tmp_path / "null.parquet").write_bytes(seeds.parquet_bytes(table))
    with pytest.raises(ce.InputError, match="row 3: e is 'None'"):
        open_source(path)
