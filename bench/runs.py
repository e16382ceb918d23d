"""Running the two benchmarks, and keeping their reports."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Report = dict[str, Any]

# A run may take this long to start, and this many times its --seconds, which leaves room for a search.
START_LIMIT_S = 600
HOLDS_LIMIT = 10
ATTEMPTS = 2


class RunFailed(Exception):
    pass


def share_of_bound(report: Report) -> float:
    return float(report["finalized_tps"] / report["signature_bound_tps"])


@dataclass
class Programs:
    runoff_path: Path
    simplex_path: Path
    seconds: int
    fixed_rate: int | None

    def highest_rate(self, start: int | None) -> list[object]:
        """The flags of a search, which are the same for both."""
        if self.fixed_rate:
            return ["--rate", self.fixed_rate]
        return ["--start-rate", start] if start else []

    def runoff(self, *flags: object, most_seconds: int | None = None) -> Report:
        return self._run([self.runoff_path, "bench", "--json", *flags], most_seconds)

    def simplex(self, *flags: object, most_seconds: int | None = None) -> Report:
        return self._run([self.simplex_path, *flags], most_seconds)

    def _run(self, words: list[object], most_seconds: int | None) -> Report:
        seconds = min(self.seconds, most_seconds or self.seconds)
        command = [str(word) for word in [*words, "--seconds", seconds]]
        shown = " ".join([Path(command[0]).name, *command[1:]])
        print(f"[{time.strftime('%H:%M:%S')}] {shown}", file=sys.stderr, flush=True)
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            try:
                output, _ = process.communicate(timeout=START_LIMIT_S + HOLDS_LIMIT * seconds)
            except subprocess.TimeoutExpired:
                process.terminate()
                raise RunFailed(f"{shown} took too long") from None
        if process.returncode != 0:
            raise RunFailed(f"{shown} ended with status {process.returncode}")
        return {**json.loads(output), "command": shown}


class Results:
    """Reports by name, in a file that is rewritten after each run."""

    def __init__(self, path: Path, on_change: Callable[["Results"], None]) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self.path, self.on_change = path, on_change
        self.reports: dict[str, Report] = json.loads(path.read_text()) if path.exists() else {}
        self.failures: list[str] = []

    def measure(self, name: str, run: Callable[[], Report]) -> None:
        """A run that breaks off is tried again, and then left out, so that the others go on. Each break is reported."""
        self.reports.pop(name, None)
        for _ in range(ATTEMPTS):
            try:
                self.reports[name] = run()
                break
            except RunFailed as failure:
                self.failures.append(str(failure))
        draft = self.path.with_suffix(".new")
        draft.write_text(json.dumps(self.reports, indent=1) + "\n")
        draft.replace(self.path)
        self.on_change(self)
