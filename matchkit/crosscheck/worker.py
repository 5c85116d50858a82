"""The child process that holds R. It runs as a script, and does not import matchkit.

Requests and answers are pickled plain values on standard input and output.
"""

import os
import pickle
import queue
import subprocess
import tempfile
import threading
from importlib import metadata
from pathlib import Path
from typing import IO, Any


def to_r(value: Any, r: Any) -> Any:
    """Dicts and tuples become lists, and lists become vectors. A None entry is left out, and so is NULL."""
    if isinstance(value, dict):
        present = {name: item for name, item in value.items() if item is not None}
        named = r.ListSexpVector([to_r(item, r) for item in present.values()])
        named.do_slot_assign("names", r.StrSexpVector(list(present)))
        return named
    if isinstance(value, tuple):
        return r.ListSexpVector([to_r(item, r) for item in value])
    items = value if isinstance(value, list) else [value]
    if items and isinstance(items[0], bool):
        return r.BoolSexpVector(items)
    if items and isinstance(items[0], int):
        return r.IntSexpVector([r.NA_Integer if item < 0 else item for item in items])
    return r.StrSexpVector(items) if items and isinstance(items[0], str) else r.FloatSexpVector(items)


def from_r(found: Any) -> dict[str, list[Any]]:
    return {name: list(values) for name, values in zip(found.do_slot("names"), found, strict=True)}


def library_paths(home: str) -> list[str]:
    """Where the user's start-up files have R look for packages. Nothing if they stop R.

    Rscript reads them, because rpy2 always does so as an interactive R, in which they may prompt.
    """
    with tempfile.TemporaryDirectory() as folder:
        found = Path(folder) / "libraries"
        found.touch()
        code = "base::writeLines(base::enc2utf8(base::.libPaths()), base::commandArgs(TRUE), useBytes = TRUE)"
        subprocess.run([Path(home) / "bin" / "Rscript", "-e", code, found], check=False)
        return found.read_text(encoding="utf-8").splitlines()


def start_r() -> tuple[Any, Any]:
    """rpy2 and an environment with our functions, or None and what is missing."""
    try:
        import rpy2.situation
    except ImportError as error:
        return None, {"missing": "rpy2", "detail": str(error)}
    try:
        home = rpy2.situation.get_r_home()
    except Exception:
        home = None
    if not home or not Path(home).is_dir():
        return None, {"missing": "R", "detail": ""}
    try:
        import rpy2.rinterface as r

        if not (libraries := library_paths(home)):
            return None, {"missing": "start", "detail": ""}
        options: Any = ("matchkit", "--quiet", "--no-save", "--no-restore", "--no-site-file", "--no-init-file")
        r.embedded.set_initoptions(options)
        r.initr(interactive=False)
    except Exception as error:
        return None, {"missing": "working rpy2", "detail": f"{type(error).__name__}: {error}"}
    r.baseenv[".libPaths"](r.StrSexpVector(libraries), **{"include.site": False})
    functions = r.baseenv["new.env"]()
    r.baseenv["sys.source"](str(Path(__file__).with_name("match.R")), envir=functions)
    return r, functions


def listen(incoming: IO[bytes], requests: "queue.Queue[Any]") -> None:
    """Ends this process when the parent goes away, even in the middle of a call to R."""
    try:
        while True:
            requests.put(pickle.load(incoming))
    finally:
        os._exit(0)


def main() -> None:
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # whatever R reads must not wait for a request
    os.dup2(2, 1)  # whatever R prints must not mix with the answers
    requests: queue.Queue[Any] = queue.Queue()
    threading.Thread(target=listen, args=(incoming, requests), daemon=True).start()
    r, functions = start_r()
    answer = functions if r is None else from_r(functions["versions"]()) | {"rpy2": [metadata.version("rpy2")]}
    while True:
        pickle.dump(answer, outgoing)
        outgoing.flush()
        job, aligned = requests.get()
        answer = from_r(functions["run"](to_r(job, r), r.StrSexpVector(aligned)))


if __name__ == "__main__":
    main()
