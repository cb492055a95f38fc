import geopandas as gpd
import pandas as pd
import pytest
import shapely

from geostpp.errors import InputError
from geostpp.formats.readers.sources import read_table


def test_types_come_from_whole_columns_and_codes_stay_text(tmp_path):
    (tmp_path / "a.csv").write_text('code;n;size;mixed;N\n01001;1;0.5;1;"a;b"\n13061;;NA;x;c\n', "utf-8-sig")
    frame = read_table(tmp_path / "a.csv").others()
    assert frame["code"].tolist() == ["01001", "13061"]
    assert frame["n"].tolist() == [1, pd.NA]
    assert frame["size"].tolist() == [0.5, pd.NA]
    assert frame["mixed"].tolist() == ["1", "x"]
    assert frame["N_2"].tolist() == ["a;b", "c"]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", b"", "is empty"),
        ("a.csv", b"x,y", "no rows"),
        ("a.gpkg", b"rubbish", "cannot be read"),
        ("a.parquet", b"rubbish", "cannot be read"),
    ],
)
def test_a_broken_file_is_explained(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / name)


def test_a_layer_must_be_chosen_among_several(tmp_path):
    for size, layer in enumerate(["roads", "towns"], start=1):
        gpd.GeoSeries([shapely.Point(0, 0)] * size, crs=2154).to_file(tmp_path / "a.gpkg", layer=layer)
    with pytest.raises(InputError, match="roads, towns; choose one with --layer"):
        read_table(tmp_path / "a.gpkg")
    assert len(read_table(tmp_path / "a.gpkg", layer="towns")) == 2


def test_geoparquet_keeps_its_crs(tmp_path):
    gpd.GeoDataFrame(geometry=[shapely.Point(1, 2)], crs=2154).to_parquet(tmp_path / "a.parquet")
    table = read_table(tmp_path / "a.parquet")
    assert (table.crs.to_epsg(), table.geometry.tolist()) == (2154, [shapely.Point(1, 2)])
