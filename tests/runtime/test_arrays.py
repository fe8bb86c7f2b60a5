import math

import pyarrow as pa
import pytest

from distbb.runtime.storage.arrays import record_batch

COLUMNS = {
    pa.string(): ["é", None, "", "work"],
    pa.large_binary(): [b"", b"\0\xff", None, b"node"],
    pa.float64(): [None, -math.inf, 0.1, 3],
    pa.int64(): [0, -1, 2**62 + 1, None],
    pa.uint32(): [2**32 - 1, 0, None, 7],
}


@pytest.mark.parametrize("repeats", [0, 1, 5])
def test_a_batch_is_the_one_that_arrow_builds(repeats):
    schema = pa.schema({str(kind): kind for kind in COLUMNS})
    columns = [values * repeats for values in COLUMNS.values()]
    built = record_batch(columns, schema)
    built.validate(full=True)
    assert built.equals(pa.record_batch(columns, schema=schema))
