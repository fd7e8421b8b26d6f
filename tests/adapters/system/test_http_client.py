import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from heatpilot.adapters.system.http_client import Http, NoResponse, NotConnected, TlsFailed, TooLarge, TooLate
from tests.support.mosquitto import free_port

HTTP = Http(30, 100)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        if self.path != "/hang-up":
            self.send_response(307 if self.path == "/moved" else 200)
            self.send_header("Location", "/elsewhere")
            self.end_headers()
            self.wfile.write(b"x" * (101 if self.path == "/large" else 100))


@pytest.fixture
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.url = [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_a_proxy_is_used_only_when_asked_for(server, monkeypatch):
    monkeypatch.setenv("http_proxy", server.url)
    monkeypatch.setenv("no_proxy", "")
    assert HTTP.request("GET", f"{server.url}/a").body == b"x" * 100
    HTTP.request("GET", f"{server.url}/b", proxied=True)
    assert server.asked == ["/a", f"{server.url}/b"]


def test_a_request_is_sent_once_and_follows_no_redirect(server):
    assert HTTP.request("GET", f"{server.url}/moved").status == 307
    with pytest.raises(NoResponse) as failure:
        HTTP.request("GET", f"{server.url}/hang-up")
    assert not isinstance(failure.value, NotConnected)
    assert server.asked == ["/moved", "/hang-up"]


def test_a_server_without_tls_fails_the_handshake(server):
    with pytest.raises(TlsFailed):
        HTTP.request("GET", server.url.replace("http", "https"))


def test_failures_have_their_own_types(server):
    with pytest.raises(TooLarge):
        HTTP.request("GET", f"{server.url}/large")
    with pytest.raises(NotConnected, match="Connection refused"):
        HTTP.request("GET", f"http://127.0.0.1:{free_port()}")
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(TooLate):
        Http(0.05, 100).request("GET", f"http://127.0.0.1:{silent.getsockname()[1]}")
