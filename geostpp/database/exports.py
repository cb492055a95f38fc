"""The Database's exports."""

from geostpp.database.core import Core


class Exports(Core):
    pass
