"""Users' text inside SQL, and the names that an import or a result may take."""

import re

from geostpp.errors import InputError
from geostpp.store.statements import scripts
from geostpp.tables.catalogue import TABLES

_VIEW = r"(?i)\bCREATE\s+OR\s+REPLACE\s+VIEW\s+(?:main\.)?(\w+)[\s(]"
VIEW_SCRIPTS = (*scripts("views"), *(table.view_sql() for table in TABLES if table.key))
VIEWS = frozenset(re.findall(_VIEW, " ".join(VIEW_SCRIPTS)))
"""Names kept for the views of results, whether or not a database has them yet."""
MACROS = frozenset(re.findall(r"CREATE OR REPLACE MACRO (\w+)\(", " ".join(scripts("macros"))))
"""The public macros. Those that they share are in the schema ``_geostpp``."""

_LONGEST = 120


def quote(identifier: str) -> str:
    """Return any text as a SQL identifier."""
    return '"' + identifier.replace('"', '""') + '"'


def literal(text: str) -> str:
    """Return any text as a SQL string, for the few places that take no parameter."""
    return "'" + text.replace("'", "''") + "'"


def require_name(name: object, what: str = "name") -> str:
    """Return the name if it is printable text of a sensible length."""
    if not isinstance(name, str) or not name or name != name.strip() or not name.isprintable():
        raise InputError(f"a {what} must be printable text with no space at either end, got {name!r}")
    if len(name) > _LONGEST:
        raise InputError(f"a {what} may have at most {_LONGEST} characters, and {name[:20]!r}... has more")
    return name
