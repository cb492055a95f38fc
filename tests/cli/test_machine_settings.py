import json
import os
import subprocess
import sys

SCRIPT = """
from geostpp.cli import main
try:
    main(["import", "events", "a.duckdb", "a.csv", "--name", "fires", "--crs", "25830"])
except SystemExit as stop:
    assert not stop.code
main(["sql", "a.duckdb", "SELECT t::VARCHAR AS t, place FROM fires ORDER BY event_id", "--format", "json"])
"""


def test_the_time_zone_and_locale_change_nothing(tmp_path):
    (tmp_path / "a.csv").write_text(
        "x;y;date;place\n500000,5;4400000;2020-03-29T02:30:00+02:00;Cañete\n"
        "500100,5;4400100;2020-10-25T23:30:00Z;Ávila\n",
        encoding="utf-8",
    )
    settings = {"TZ": "Pacific/Auckland", "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONIOENCODING": "utf-8"}
    output = subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=tmp_path, env=os.environ | settings)
    assert json.loads(output[output.index(b"[{") :]) == [
        {"t": "2020-03-29 00:30:00", "place": "Cañete"},
        {"t": "2020-10-25 23:30:00", "place": "Ávila"},
    ]
