import json
import math
import os
import subprocess
import sys

import pytest

from geostpp.numerics import threads

SCRIPT = """
import json, geostpp, threadpoolctl
with geostpp.connect(":memory:") as db:
    import pyarrow, scipy.linalg, sklearn.neighbors
    pools = {each["filepath"]: each["num_threads"] for each in threadpoolctl.threadpool_info()}
    duckdb = int(db.sql("SELECT current_setting('threads')").iloc[0, 0])
print(json.dumps({**pools, "duckdb": duckdb, "arrow": pyarrow.cpu_count()}))
"""


def test_the_setting_holds_libraries_loaded_before_and_after():
    script = f"import numpy, pyarrow; pyarrow.cpu_count(){SCRIPT}"
    settings = {name: value for name, value in os.environ.items() if not name.endswith("_THREADS")}
    found = json.loads(
        subprocess.check_output([sys.executable, "-c", script], env=settings | {"GEOSTPP_THREADS": "1"})
    )
    assert any("blas" in name for name in found)
    assert set(found.values()) == {1}, found


@pytest.mark.parametrize(("text", "cores"), [("150000 100000\n", 2), ("max 100000\n", math.inf)])
def test_a_containers_share_of_time_counts_as_cores(text, cores, tmp_path):
    (file := tmp_path / "cpu.max").write_text(text)
    assert threads._quota(str(file)) == cores
