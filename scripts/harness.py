"""What the scripts that drive cooplink share: finding the program, and processes that end with the script."""

import json
import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
Json = dict[str, Any]
Process = subprocess.Popen[str]


def program() -> str:
    """The program that COOPLINK names, or else a fresh release build."""
    if "COOPLINK" not in os.environ:
        subprocess.run(["cargo", "build", "--release", "--quiet"], cwd=ROOT, check=True)
        os.environ["COOPLINK"] = str(ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "release/cooplink")
    return os.environ["COOPLINK"]


def require(condition: object, failure: str) -> None:
    if not condition:
        raise SystemExit(f"FAILED: {failure}")


def start(*arguments: object) -> Process:
    """Starts a command of cooplink, whose JSON can be read with `next_line` and `last_line`."""
    command = [program(), *map(str, arguments), "--json", "--quiet"]
    return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True)


@contextmanager
def running(process: Process) -> Iterator[Process]:
    try:
        yield process
    finally:
        process.terminate()
        process.wait()


def next_line(process: Process, key: str, value: object = None) -> Json:
    """The next line that has `key`, with `value` if one is given."""
    for text in process.stdout or []:
        line: Json = json.loads(text)
        if key in line and value in (None, line[key]):
            return line
    raise SystemExit(f"FAILED: {process.args!r} ended without printing {key}")


def last_line(process: Process) -> Json:
    """Waits for the end, and gives the report."""
    lines = list(process.stdout or [])
    process.wait()
    require(lines, f"{process.args!r} printed nothing")
    report: Json = json.loads(lines[-1])
    return report
