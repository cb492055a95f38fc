"""Running geostpp's commands, with their progress and messages shown in QGIS's terms."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any, NamedTuple

from qgis.core import QgsProcessingException, QgsProcessingFeedback

from . import process
from .command import environment

_FOR_PYTHON = re.compile(r" \([^()]* in Python\)")
_LAST_LINES = 6
_STARTED = 2
"""The percentage that is shown once the layers have been read."""


class Step(NamedTuple):
    """One command. ``weight`` sets its share of the bar, which the ``tasks`` it usually counts divide."""

    label: str
    arguments: list[str]
    weight: float = 1
    tasks: int = 1


def run_steps(
    command: str, steps: list[Step], scratch: Path, names: dict[str, str], feedback: QgsProcessingFeedback
) -> None:
    """Run the steps, or raise their error. In messages, files and flags are replaced by their ``names``."""
    listing = scratch / "steps.json"
    listing.write_text(json.dumps([[each.label, each.arguments] for each in steps]), encoding="utf-8")
    feedback.setProgressText("Starting geostpp")
    feedback.setProgress(_STARTED)
    feedback.pushDebugInfo(f"Using {command}")
    log = _Log(feedback, names, _Bar(steps, feedback))
    status = process.run(
        [command, "plugin-steps", str(listing)],
        {**environment(), "TMPDIR": str(scratch)},
        scratch,
        on_output=log.output,
        on_message=log.message,
        cancelled=feedback.isCanceled,
    )
    if status:
        raise QgsProcessingException(log.error or _unexplained(command, status, log.other))


def _unexplained(command: str, status: int, lines: list[str]) -> str:
    if status == 2:  # a command or flag that it does not know
        advice = "Run `geostpp plugin` and install that zip, so that plugin and command are of one version."
    elif status < 0:
        advice = "It may have run out of memory; try larger cells or a shorter period."
    else:
        advice = "Check that it runs in a terminal."
    return "\n".join([f"{command} stopped with status {status}. {advice}", *lines[-_LAST_LINES:]])


class _Log:
    def __init__(self, feedback: QgsProcessingFeedback, names: dict[str, str], bar: _Bar) -> None:
        self._feedback, self._names, self._bar = feedback, names, bar
        known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
        self._known = re.compile(rf"(?:{known})(?![\w-])")
        self.error = ""
        self.other: list[str] = []

    def output(self, line: str) -> None:
        if line and not line.startswith(("wrote ", "Open ")):  # these name drafts, which are about to move
            self._feedback.pushConsoleInfo(self._plain(line))

    def message(self, line: str) -> None:
        try:
            event = json.loads(line)
            kind = event["event"]
        except (ValueError, TypeError, KeyError):  # from Python or a library, not from geostpp
            self.other.append(line)
            self._feedback.pushDebugInfo(line)
            return
        if kind == "warning":
            self._feedback.pushWarning(self._sentence(event["message"]))
        elif kind == "error":
            self.error = self._sentence(event["message"])
        elif kind in ("start", "advance", "end"):
            self._bar.update(event)

    def _plain(self, text: str) -> str:
        return self._known.sub(lambda match: self._names[match.group()], text)

    def _sentence(self, text: str) -> str:
        text = self._plain(_FOR_PYTHON.sub("", text))
        return text[:1].upper() + text[1:]


class _Bar:
    """Tasks at depth 0 are the steps, and those at depth 1 fill their share. The bar never goes back."""

    def __init__(self, steps: list[Step], feedback: QgsProcessingFeedback) -> None:
        self._steps, self._feedback = steps, feedback
        self._step, self._tasks_done = -1, 0
        self._said: set[str] = set()

    def update(self, task: dict[str, Any]) -> None:
        kind, depth = task["event"], task["depth"]
        if kind == "start" and task["label"] not in self._said:  # QGIS also writes each text to the log
            self._said.add(task["label"])
            self._feedback.setProgressText(task["label"])
        if depth == 0 and kind == "start":
            self._step, self._tasks_done = self._step + 1, 0
        elif depth == 0 and kind == "end":
            return  # the next start says as much, and a step that fails ends too
        elif depth == 1 and kind == "end":
            self._tasks_done += 1
        share = task["done"] / task["total"] if depth == 1 and kind == "advance" and task["total"] else 0
        step = self._steps[self._step]
        done = sum(each.weight for each in self._steps[: self._step])
        done += step.weight * min((self._tasks_done + share) / step.tasks, 1)
        percent = _STARTED + (99 - _STARTED) * done / sum(each.weight for each in self._steps)
        if percent > self._feedback.progress():
            self._feedback.setProgress(percent)
