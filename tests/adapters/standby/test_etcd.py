# ruff: noqa: F811
import subprocess

import pytest

from heatpilot.adapters.standby.etcd import Etcd, EtcdError, put, sorts_before, under
from heatpilot.adapters.standby.replica import stamp
from heatpilot.model.errors import InputError
from tests.support.daemon import in_loop
from tests.support.etcd import EtcdServer, as_3_6, etcd, request  # noqa: F401
from tests.support.needs import program


@pytest.mark.parametrize(
    "urls",
    [
        "",
        ",",
        "localhost:2379",
        "http://",
        "http://a:x",
        "http://a/v3",
        "http://a,https://b",
        "http://u:sesame@a",
    ],
)
def test_a_bad_url_is_refused_and_not_repeated(urls):
    with pytest.raises(InputError, match="--etcd") as refusal:
        Etcd(urls)
    assert "sesame" not in str(refusal.value)


@pytest.mark.parametrize("name", ["HEATPILOT_ETCD_USER", "HEATPILOT_ETCD_PASSWORD", "HEATPILOT_ETCD_CA"])
def test_half_a_setting_is_refused(name, monkeypatch):
    monkeypatch.setenv(name, "sesame")
    with pytest.raises(InputError, match=name) as refusal:
        Etcd("http://localhost")
    assert "sesame" not in str(refusal.value)


@in_loop
async def test_a_dead_member_is_passed_over_and_a_late_write_is_refused(etcd, tmp_path):
    (tmp_path / "dead").mkdir()
    with EtcdServer(tmp_path / "dead") as dead:
        pass
    client = Etcd(f"{dead.url}, {etcd.url}/")
    with pytest.raises(EtcdError, match="cannot reach etcd"):
        await client.grant(5)
    lease = await client.grant(5)
    assert await client.renew(lease) == 5
    await client.revoke(lease)
    assert await client.renew(lease) == 0
    await client.write([], [put("k", stamp(1, 10) + b"orders")])
    assert not await client.write([sorts_before("k", stamp(1, 9))], [])
    assert await client.write([sorts_before("k", stamp(1, 11))], [])


@pytest.fixture
def certificate(tmp_path):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    new = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /O=test"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", cert]
    subprocess.run([program("openssl"), *new.split(), *names], check=True, capture_output=True)
    return cert, key


@in_loop
async def test_tls_and_a_login_come_from_the_environment(tmp_path, certificate, monkeypatch):
    with EtcdServer(tmp_path, certificate) as server:
        server.call("auth/user/add", name="root", password="open sesame")
        server.call("auth/user/grant", user="root", role="root")
        server.call("auth/enable")
        with pytest.raises(EtcdError, match=r"no TLS session.*HEATPILOT_ETCD_CA"):
            await Etcd(server.tls_url).read(under("/a/"))
        monkeypatch.setenv("HEATPILOT_ETCD_CA", str(certificate[0]))
        with pytest.raises(EtcdError, match="HEATPILOT_ETCD_USER"):
            await Etcd(server.tls_url).read(under("/a/"))
        monkeypatch.setenv("HEATPILOT_ETCD_USER", "root")
        monkeypatch.setenv("HEATPILOT_ETCD_PASSWORD", "wrong sesame")
        with pytest.raises(EtcdError, match="HEATPILOT_ETCD_PASSWORD") as refusal:
            await Etcd(server.tls_url).read(under("/a/"))
        assert "sesame" not in str(refusal.value)
        monkeypatch.setenv("HEATPILOT_ETCD_PASSWORD", "open sesame")
        client = Etcd(server.tls_url)
        lease = await client.grant(5)
        await client.write([], [put("/a/b", b"c", lease)])
        assert await client.renew(lease) == 5
        assert (await client.read(under("/a/")))[0]["/a/b"].value == b"c"


@pytest.fixture(params=["3.4", "3.6"])
def with_login(etcd, request, monkeypatch):
    """The URL of a server that wants a login."""
    etcd.call("auth/user/add", name="root", password="sesame")
    etcd.call("auth/user/grant", user="root", role="root")
    etcd.call("auth/enable")
    monkeypatch.setenv("HEATPILOT_ETCD_USER", "root")
    monkeypatch.setenv("HEATPILOT_ETCD_PASSWORD", "sesame")
    with as_3_6(etcd) as url:
        yield url if request.param == "3.6" else etcd.url


def end_tokens(server, password="sesame"):
    """Setting a user's password ends that user's tokens, as their time would."""
    token = {"Authorization": server.call("auth/authenticate", name="root", password="sesame")["token"]}
    body = {"name": "root", "password": password}
    assert request(server.port, "/v3/auth/user/changepw", body, token)[0] == 200


@pytest.mark.slow
@in_loop
async def test_an_expired_token_is_replaced_without_a_failed_call(etcd, with_login):
    client = Etcd(with_login)
    lease = await client.grant(60)
    end_tokens(etcd)
    assert await client.write([], [put("/a/b", b"c", lease)])
    end_tokens(etcd)
    assert (await client.read(under("/a/")))[0]["/a/b"].value == b"c"
    await client.revoke(lease)
    await client.revoke(lease)  # that it is gone is no failure
    end_tokens(etcd, "another")
    with pytest.raises(EtcdError, match=r"invalid user ID or password\); check HEATPILOT_ETCD_USER"):
        await client.read(under("/a/"))
