import os
import signal
import threading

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


def test_results_outlive_their_call():
    x = kronreg.solve([2 * np.eye(50)], np.ones(50)).x
    kronreg.solve([np.eye(50)], np.zeros(50))
    assert np.allclose(x, 0.5)
