"""HTTP/2, and SIGTERM with streams open."""

import signal

import httpx2
import pytest
from processes import Server
from wire import Session, listen_stateless, text_of


def test_http2_is_served_without_a_host_header(server: Server) -> None:
    with httpx2.Client(http1=False, http2=True, timeout=60) as http:
        session = Session(http, server.url)
        with session.call("header", {"name": "host"}) as call:
            assert [text_of(answer) for answer in call] == [""]
        # The reply shares one connection with two open streams.
        with session.listen(), session.call("ask", {"prompt": "Hello?"}) as call:
            session.answer_sampling(next(call), "Hello")
            assert [text_of(answer) for answer in call] == ["Hello"]


def test_sigterm_ends_listeners_and_lets_a_call_finish(
    server: Server, http: httpx2.Client
) -> None:
    session = Session(http, server.url)
    with (
        session.listen() as standalone,
        listen_stateless(http, server.url) as listener,
        session.call("ask", {"prompt": "Still there?"}) as call,
    ):
        assert next(listener)["method"] == "notifications/subscriptions/acknowledged"
        ask = next(call)
        server.process.terminate()

        assert list(standalone) == []
        assert [last["result"]["resultType"] for last in listener] == ["complete"]
        session.answer_sampling(ask, "Yes")
        assert [text_of(answer) for answer in call] == ["Yes"]
    assert server.process.wait(timeout=60) == 0


def test_sigterm_ends_an_endless_call_with_an_error(
    server: Server, http: httpx2.Client
) -> None:
    with Session(http, server.url).call("sleep", {"ms": 3_600_000}) as call:
        server.process.terminate()
        (answer,) = call
        assert "the server stopped" in answer["error"]["message"]
    assert server.process.wait(timeout=60) == 0


def test_a_second_signal_does_not_wait_for_calls(
    server: Server, http: httpx2.Client
) -> None:
    session = Session(http, server.url)
    with session.listen() as standalone, session.call("sleep", {"ms": 10**7}) as call:
        server.process.send_signal(signal.SIGINT)
        assert list(standalone) == []
        server.process.terminate()
        # After the grace the call would end with a whole response.
        with pytest.raises(httpx2.TransportError):
            list(call)
    assert server.process.wait(timeout=60) == 0
