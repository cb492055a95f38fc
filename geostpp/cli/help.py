"""What the help adds to the commands' own words: whole summaries, examples and the next step."""

from typing import Any

_STUDY = "--events fires --window region"
_TRACKS = "--events cells --window region"
_FORECAST = "forecast fires.duckdb model --name next"

EXAMPLES: dict[str, tuple[str, ...]] = {
    "": (
        "riskmap fires.csv region.geojson --crs EPSG:25830 --out risk",
        "# or step by step:",
        "import events fires.duckdb fires.csv --name fires --crs EPSG:25830",
        "import window fires.duckdb region.geojson --name region",
        f"fit recommended fires.duckdb --name model {_STUDY}",
        _FORECAST,
        "export fires.duckdb next risk.qgz",
    ),
    "riskmap": (
        "riskmap fires.csv region.geojson --crs EPSG:25830 --out risk",
        "riskmap fires.csv region.geojson --raster slope.tif --areas towns.gpkg --out risk",
    ),
    "import events": ("import events fires.duckdb fires.csv --name fires --crs EPSG:25830",),
    "import window": (
        "import window fires.duckdb region.geojson --name region",
        "# with no outline at hand, 5,000 units of the working CRS around the events:",
        'import window fires.duckdb --name region "SELECT ST_Buffer(ST_ConvexHull(ST_Union_Agg(geom)), 5000) '
        'AS geom FROM fires"',
    ),
    "import tracks": (
        "import tracks storms.duckdb scans.csv --name cells --id uid",
        "import tracks storms.duckdb tornadoes.csv --name paths --end-x elon --end-y elat",
    ),
    "summary": (
        f"summary l fires.duckdb --name curve {_STUDY} --distances 1km,2km,5km",
        "export fires.duckdb curve curve.png",
    ),
    "test": (
        f"test knox fires.duckdb --name knox {_STUDY} --distance 1km --lag 7d",
        "test envelope fires.duckdb --name envelope --fit model",
    ),
    "fit": (
        "# for a risk map, start with recommended:",
        f'fit recommended fires.duckdb --name model {_STUDY} --formula "elevation + landuse"',
        "check fires.duckdb model",
        _FORECAST,
    ),
    "fit poisson": (
        "# terms are imported rasters, columns of series, x, y and t:",
        f'fit poisson fires.duckdb --name model {_STUDY} --formula "spline(elevation) + harmonics(2)"',
    ),
    "fit areal": (
        "count fires.duckdb --name counts --events fires --areas towns",
        "fit areal fires.duckdb --name model --areas counts --counts obs --expected exp --structure S1",
        "export fires.duckdb model report.html",
    ),
    "fit exceedance": (
        f"fit exceedance fires.duckdb --name large {_STUDY} --mark burnt_ha --above 35",
        f"{_FORECAST} --size large",
    ),
    "forecast": (f"{_FORECAST} --cell 2km", "export fires.duckdb next risk.qgz"),
    "score": (
        "# fit up to a date, forecast what follows, and score it:",
        f"fit recommended fires.duckdb --name model {_STUDY} --end 2007-01-01",
        _FORECAST,
        "score fires.duckdb next",
    ),
    "crossings": (
        f"fit cluster storms.duckdb --name storms {_TRACKS}",
        f"fit marks storms.duckdb --name motion {_TRACKS} --cluster storms",
        "simulate storms.duckdb motion --name days --count 500",
        "import lines storms.duckdb lines.gpkg --name power",
        "crossings storms.duckdb days --name hits --features power",
    ),
    "export": (
        "# `geostpp info` lists the names:",
        "export fires.duckdb next risk.qgz",
        "export fires.duckdb next areas.png --view area_risk",
    ),
    "sql": (
        'sql fires.duckdb "SHOW TABLES"',
        "sql fires.duckdb \"FROM riskiest_cells('next', n := 5)\"",
        "sql fires.duckdb \"FROM risk_at('next', ST_Point(500000, 4400000))\"",
        "# every macro:",
        'sql fires.duckdb "SELECT function_name, parameters, comment FROM duckdb_functions() '
        "WHERE NOT internal AND schema_name = 'main' AND comment IS NOT NULL\"",
    ),
}
"""By command, the lines that follow ``geostpp``, and comments."""

_WIDTH = 78


def add_help(command: Any, path: str = "") -> None:
    """Complete the help of a command and of all below it."""
    if command.help:
        command.short_help = command.help.partition("\n\n")[0].replace("\n", " ")  # or it is cut at one line
    if path in EXAMPLES:
        lines = [line if line.startswith("#") else _folded(line) for line in EXAMPLES[path]]
        command.epilog = "\n".join(["\b", "For example:", *(f"  {line}" for line in lines)])
    for name, each in getattr(command, "commands", {}).items():
        add_help(each, f"{path} {name}".strip())


def _folded(line: str) -> str:
    """Break a long command before its options, as a shell takes it."""
    first, *options = f"geostpp {line}".split(" --")
    rows = [first]
    for option in options:
        if len(rows[-1]) + len(option) + 9 > _WIDTH:
            rows.append(f"   --{option}")
        else:
            rows[-1] += f" --{option}"
    return " \\\n  ".join(rows)
