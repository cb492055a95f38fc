"""The provider's page under Settings > Options > Processing."""

from __future__ import annotations

from processing.core.ProcessingConfig import ProcessingConfig, Setting
from qgis.PyQt.QtGui import QIcon

COMMAND, SCHEDULER = "GEOSTPP_COMMAND", "GEOSTPP_SCHEDULER"
PLACE = "Settings > Options > Processing > Providers > geostpp"

_SETTINGS = {
    COMMAND: ("The geostpp command (empty: find it)", Setting.FILE),
    SCHEDULER: ("Address of a Dask scheduler (empty: use this computer)", Setting.STRING),
}


def register(group: str, icon: QIcon) -> None:
    ProcessingConfig.settingIcons[group] = icon
    for name, (label, kind) in _SETTINGS.items():
        ProcessingConfig.addSetting(Setting(group, name, label, "", valuetype=kind))
    ProcessingConfig.readSettings()


def unregister() -> None:
    for name in _SETTINGS:
        ProcessingConfig.removeSetting(name)


def value(name: str) -> str:
    """Return a setting, without the quotes in which Windows copies a path."""
    return str(ProcessingConfig.getSetting(name) or "").strip().strip('"')
