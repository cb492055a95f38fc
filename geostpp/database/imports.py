"""The Database's imports."""

from geostpp.database.core import Core


class Imports(Core):
    pass
