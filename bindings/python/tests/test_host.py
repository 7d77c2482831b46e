import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import kronreg
import numpy as np
import pytest


def test_an_exception_in_a_callback_comes_back_as_itself():
    mine = KeyError("no signal")

    def fail(_):
        raise mine

    for call in (
        lambda: kronreg.solve([np.eye(3)], fail),
        lambda: kronreg.tucker(np.eye(3), 1, progress=fail),
    ):
        with pytest.raises(KeyError) as caught:
            call()
        assert caught.value is mine


def test_ctrl_c_interrupts_a_pass_of_hours():
    factors, b = [np.ones((30_000, 1))] * 3, np.broadcast_to(1.0, (30_000,) * 3)
    # A job that a shell starts in the background ignores the signal, and Python leaves it so.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
        kronreg.solve(factors, b)
    signal.signal(signal.SIGINT, inherited)


def test_info_names_the_kind_of_openblas():
    """`make test-openblas` says which it has built with."""
    expected = os.environ.get("KRONREG_EXPECTED_THREADING", "pthreads openmp serial").split()
    assert kronreg.info()["openblas_threading"] in expected


def test_one_thread_starts_no_other():
    """An OpenMP build of OpenBLAS would start its own, from each thread that calls it."""
    program = """if True:
        import os, kronreg, numpy as np
        x = np.random.default_rng(0).normal(size=(900, 800))
        before = len(os.listdir("/proc/self/task"))
        kronreg.tucker(x, 300, method="hosvd", threads=1)
        assert len(os.listdir("/proc/self/task")) == before
    """
    subprocess.run([sys.executable, "-c", program], check=True)


def test_calls_from_several_threads_give_the_bits_of_one(random):
    """The serial build of OpenBLAS has no locks, and its banded Cholesky factorization shows it."""
    bases = [kronreg.bspline_basis(np.arange(60), 30)] * 2
    b, penalties = random.normal(size=(60, 60)), [kronreg.difference_matrix(30)] * 2

    def solve(threads):
        return kronreg.solve(bases, b, mask=b < 1, penalties=penalties, threads=threads).x

    expected = solve(1)
    with ThreadPoolExecutor(4) as pool:
        assert all(np.array_equal(x, expected) for x in pool.map(solve, [1, 2] * 200))


def test_results_outlive_their_call():
    x = kronreg.solve([2 * np.eye(50)], np.ones(50)).x
    kronreg.solve([np.eye(50)], np.zeros(50))
    assert np.allclose(x, 0.5)
