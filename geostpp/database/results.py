"""The Database's results."""

from geostpp.database.core import Core


class Results(Core):
    pass
