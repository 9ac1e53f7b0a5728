import signal

import pytest
from py4j.protocol import Py4JNetworkError

from webcomm_spark.core.errors import Terminated
from webcomm_spark.spark import interrupts


def test_an_error_in_the_clean_up_does_not_hide_the_interrupt(monkeypatch):
    def work():
        try:
            interrupts._interrupt(None, signal.SIGTERM, None)
        finally:
            raise Py4JNetworkError("Answer from Java side is empty")

    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr(interrupts, "_received", [])
    with pytest.raises(Terminated), interrupts.reraising_interrupt():
        work()
