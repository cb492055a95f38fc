"""The Database's studies."""

from geostpp.database.core import Core


class Studies(Core):
    pass
