"""Runs a contender under a time limit, and lays out what was measured."""

import functools
import json
import os
import signal
import subprocess
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from benchmarks.contenders import Answer

TIME_LIMIT = 900


def measure(name: str, kind: str, rows: int, treated: int | None = None, **options: Any) -> Answer:
    return _measure(json.dumps([name, {"kind": kind, "rows": rows, "treated": treated}, options], sort_keys=True))


@functools.cache
def _measure(request: str) -> Answer:
    command = [sys.executable, "-W", "ignore", "-m", "benchmarks.contenders", request]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as child:
        try:
            output, errors = child.communicate(timeout=TIME_LIMIT)
        except subprocess.TimeoutExpired:
            return {"seconds": float("nan"), "failure": f"stopped at {TIME_LIMIT} s"}
        finally:
            if child.poll() is None:
                os.killpg(child.pid, signal.SIGKILL)
    if child.returncode:
        return {"seconds": float("nan"), "failure": (errors.strip() or "killed").splitlines()[-1]}
    return json.loads(output.splitlines()[-1])


def cost(answer: Answer) -> str:
    return answer.get("failure") or f"{seconds(answer['seconds'])}, {answer['megabytes']:,.0f} MB"


def grown(small: Answer, large: Answer) -> str:
    """The larger run's cost, with its factors in time and in memory."""
    if "failure" in small | large:
        return cost(large)
    return f"{cost(large)} (×{large['seconds'] / small['seconds']:.1f}, ×{large['megabytes'] / small['megabytes']:.1f})"


def seconds(value: float) -> str:
    return f"{value:.3g} s"


def figures(answer: Answer) -> str:
    return " ".join(
        form.format(answer[name]) for name, form in (("estimate", "{:.6f}"), ("se", "({:.6f})")) if name in answer
    )


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Markdown, a row at a time."""
    print(f"\n## {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
