import re
from pathlib import Path

import pandas as pd
import pytest
import shapely

import geostpp as gs
from geostpp import limits


def test_the_manual_gives_every_limit():
    page = (Path(__file__).parents[2] / "docs" / "limits.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\|[^|]+\| ([\d,]+) \|.*`(\w+)` \|$", page, re.MULTILINE)
    documented = {name: int(value.replace(",", "")) for value, name in rows}
    assert documented == {name: value for name, value in vars(limits).items() if re.match("[A-Z_]+$", name)}


def test_work_beyond_a_limit_is_refused_by_its_figure():
    db = gs.connect(":memory:", crs=25830)
    db.import_window(shapely.box(5e5, 44e5, 6e5, 45e5), name="region", crs=25830)
    events = pd.DataFrame({"x": [55e4, 56e4], "y": 445e4, "date": "2020-06-30"})
    db.import_events(events, name="fires", crs=25830)
    study = db.study(events="fires", window="region", start="2020-01-01", end="2021-01-01")
    db.fit(gs.Poisson(), study, name="flat")
    for limit, work in [
        (limits.GRID_CELLS, lambda: db.forecast("flat", name="a", cell="1 m")),
        (limits.PERIODS, lambda: db.forecast("flat", name="a", periods=10**9)),
        (limits.REPLICATES, lambda: db.forecast("flat", name="a", draws=10**9)),
        (limits.REPLICATES, lambda: db.simulate("flat", name="a", count=10**9)),
        (limits.MESH_VERTICES, lambda: gs.LGCP(vertices=10**9)),
    ]:
        with pytest.raises(gs.InputError, match=f"{limit:,}"):
            work()
    with pytest.raises(gs.InputError, match="fewer vertices"):
        db.fit(gs.LGCP(edge="1 m"), study, name="a")
