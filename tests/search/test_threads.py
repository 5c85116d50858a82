"""The thread settings of BLAS and OpenMP: one thread each while we work, and the user's own afterwards."""

import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support.tables import table, xs
from threadpoolctl import threadpool_info, threadpool_limits

import matchkit as mk

PREAMBLE = """
import ctypes, shutil, sys
from threadpoolctl import threadpool_info, threadpool_limits
from search.test_threads import blas_threads, fit, overlap
import matchkit as mk
"""


def blas_threads():
    found = [library for library in threadpool_info() if library.get("threading_layer") == "pthreads"]
    return {library["filepath"]: library["num_threads"] for library in found}


def fit(**options):
    return mk.nnmatch(table(rows=600), "y", "w", xs(2), **options)


def overlap(work, look):
    """Runs work(pause) in two threads that outlive it. The first in is the first out. What the second then sees."""
    first_in, second_in, first_out, seen = threading.Event(), threading.Event(), threading.Event(), []

    def first_pause(*_):
        first_in.set()
        assert second_in.wait(60)

    def second_pause(*_):
        second_in.set()
        assert first_out.wait(60)
        seen.append(look())

    first, second = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
    running = first.submit(work, first_pause)
    assert first_in.wait(60)
    later = second.submit(work, second_pause)
    running.result()
    first_out.set()
    later.result()
    return seen[0], [thread.submit(look).result() for thread in (first, second)]


def in_a_new_process(code, *arguments):
    command = [sys.executable, "-c", f"import sys; sys.path[:0] = {sys.path!r}" + PREAMBLE + textwrap.dedent(code)]
    done = subprocess.run([*command, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_numpys_blas_is_seen_and_limited():
    seen = []
    with threadpool_limits(4):
        fit(progress=lambda *_: seen.append(blas_threads()))
    assert any(Path(path).parent.name == "numpy.libs" for path in seen[0])
    assert set(seen[0].values()) == {1}


def test_fits_that_overlap_give_blas_its_threads_back():
    in_a_new_process("""
        before = blas_threads()
        during, after = overlap(lambda pause: fit(progress=pause), blas_threads)
        assert set(during.values()) == {1} and after == [before, before], (during, after)
        with threadpool_limits(3):  # and the user can still set them
            assert set(blas_threads().values()) == {3}
    """)


@pytest.mark.parametrize("scope", ["thread", "process"])
def test_openmp_is_on_one_thread_until_the_last_search_ends(scope):
    in_a_new_process(
        """
        import faiss
        if sys.argv[1] == "process":  # stands in for Visual C++'s runtime
            setting = [4]
            faiss.omp_get_max_threads, faiss.omp_set_num_threads = lambda: setting[-1], setting.append
        before = faiss.omp_get_max_threads()
        from matchkit.search.flat import one_thread_with_blas

        def search(pause):
            with one_thread_with_blas():
                pause()

        assert overlap(search, faiss.omp_get_max_threads) == (1, [before, before])
        assert faiss.omp_get_max_threads() == before
        """,
        scope,
    )


def test_a_blas_that_comes_with_faiss_is_limited(tmp_path):
    """On Windows, FAISS brings an OpenBLAS with threads of its own. A second copy of NumPy's plays that part."""
    in_a_new_process(
        """
        fit(backend="tree")
        late = shutil.copy(min(blas_threads()), sys.argv[1])
        ctypes.CDLL(late)
        import faiss
        seen, search = [], faiss.IndexFlatIP.search
        faiss.IndexFlatIP.search = lambda *given: seen.append(blas_threads()[late]) or search(*given)
        with threadpool_limits(4):
            fit(backend="faiss", threads=1)
            assert set(seen) == {1} and set(blas_threads().values()) == {4}, seen
        """,
        str(tmp_path),
    )


def test_the_tree_backend_never_loads_faiss_or_openmp():
    in_a_new_process("""
        data, columns = mk.datasets.lalonde("psid"), ["age", "educ", "re74", "re75"]
        for options in ({}, {"on": "score"}, {"replace": False}, {"replace": False, "assignment": "greedy"}):
            matched = mk.match(data, "treat", columns, estimand="att", backend="tree", **options)
            str(matched), matched.table_one(), matched.checks()
            result = matched.effect("re78")
            str(result), result.checks(), result.bootstrap(), result.sweep([1, 2])
        str(mk.psmatch(data, "re78", "treat", columns[:2], estimand="att", backend="tree"))
        mk.nnmatch(data, "re78", "treat", columns, bias=True, robust=2, backend="tree").bootstrap()
        str(mk.run("nnmatch re78 treat age educ, robusth(2)", data, backend="tree"))
        assert "faiss" not in sys.modules and not [each for each in threadpool_info() if each["user_api"] == "openmp"]
    """)
