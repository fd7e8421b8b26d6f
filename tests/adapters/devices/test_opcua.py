"""The OPC UA link against a real server. Servers are slow to build, so the tests share them and one loop."""

import asyncio
import logging
import os
import ssl
import sys
from contextlib import asynccontextmanager, contextmanager, suppress

import pytest
from asyncua import ua
from asyncua.common.callback import CallbackType

from heatpilot.adapters.devices.opcua import security_of
from heatpilot.adapters.devices.port import DeviceError, Shared, open_link
from heatpilot.model.errors import InputError
from heatpilot.model.site.field.devices import Device, DeviceMap, DevicePoint, Template
from tests.support.opcua import Plc, issue

LOGIN = ("operator", "correct-horse-ä")


def point(name, kind="float64"):
    return DevicePoint(node=f"ns=2;s={name}", type=kind)


POWER, BEAT = {"power": point("power")}, point("beat", "uint16")


@asynccontextmanager
async def closing(link):
    try:
        yield link
    finally:
        await link.close()


def link_to(url, power=POWER["power"]):
    template = Template(read={"heat_mw": power}, heartbeat=BEAT)
    return closing(open_link(DeviceMap("gas-1", Device(url=url), template), Shared()))


async def read(url, points=POWER):
    async with link_to(url) as link:
        return await link.read(points)


@pytest.fixture(scope="module")
def run():
    with asyncio.Runner() as runner:
        yield runner.run


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")
    for name in ("plc", "heatpilot", "other"):
        issue(folder, name)
    return folder


def serving(run, plc):
    run(plc.start())
    run(plc.add("power", 12.5, writable=False))
    run(plc.add("beat", 0, ua.VariantType.UInt16))
    yield plc
    run(plc.stop())


@pytest.fixture(scope="module")
def plc(run):
    yield from serving(run, Plc())


@pytest.fixture(scope="module")
def locked(run, certificates):
    yield from serving(run, Plc(certificates, LOGIN))


@pytest.fixture(autouse=True)
def setting(monkeypatch):
    for name in [name for name in os.environ if name.startswith("HEATPILOT_OPCUA")]:
        monkeypatch.delenv(name)
    return lambda end, value: monkeypatch.setenv(f"HEATPILOT_OPCUA_{end}", str(value))


@pytest.fixture
def secured(setting, certificates):
    for end, name in {"CERT": "heatpilot.pem", "KEY": "heatpilot.key.pem", "TRUST": "plc.pem"}.items():
        setting(end, certificates / name)
    setting("USER", LOGIN[0])
    setting("PASSWORD", LOGIN[1])


@contextmanager
def hooked(plc, kind, hook):
    plc.server.subscribe_server_callback(kind, hook)
    try:
        yield
    finally:
        plc.server.unsubscribe_server_callback(kind, hook)


@pytest.mark.slow
def test_one_request_reads_all_with_each_status_in_its_own_words(run, plc, caplog):
    flags = {
        "broken": (0x808C0000, "bad: BadSensorFailure"),
        "doubtful": (0x40900000, "uncertain: UncertainLastUsableValue"),
        "at_limit": (
            0x40940600,
            "uncertain: UncertainEngineeringUnitsExceeded",
        ),  # with the high limit's bits
        "by_hand": (0x00960000, "uncertain: GoodLocalOverride"),
    }
    for name, (code, _) in flags.items():
        run(
            run(plc.add(name, 1.0)).write_value(ua.DataValue(ua.Variant(7.0), StatusCode=ua.StatusCode(code)))
        )
    for name, value in {"text": "12", "word": "fault", "list": [1.0], "zero": 0.0, "flag": False}.items():
        run(plc.add(name, value))
    plain = {"power": 12.5, "zero": 0, "flag": 0, "text": 12, "word": None, "list": None}
    sizes = []
    with hooked(plc, CallbackType.PreRead, lambda e, _: sizes.append(len(e.request_params.NodesToRead))):
        raw = run(read(plc.url, {name: point(name) for name in (*plain, *flags, "absent")}))
    assert sizes == [1, 11]  # the session's namespaces, and the points
    assert {name: raw[name] for name in plain} == plain
    assert [str(raw[name].quality) for name in flags] == [said for _, said in flags.values()]
    assert str(raw["absent"].quality) == "bad: BadNodeIdUnknown"
    assert "ns=2;s=word is taken as missing" in caplog.text


@pytest.mark.slow
def test_after_a_restart_with_other_numbers_no_setpoint_goes_to_a_wrong_node(run):
    ours, theirs = "urn:plc:boiler;1", "urn:plc:turbine"
    by_uri, by_number = DevicePoint(node="nsu=urn:plc:boiler%3B1;s=set", type="float64"), point("set")
    twins = DevicePoint(node="nsu=urn:heatpilot:twins;s=set", type="float64")
    plc = Plc()

    async def start(*uris):
        await plc.start(uris)
        return {uri: await plc.add("set", 0.0, namespace=index) for index, uri in enumerate(uris, 2)}

    async def held(nodes):
        return [await nodes[uri].read_value() for uri in (ours, theirs)]

    async def scenario():
        nodes = await start(ours, theirs)
        async with link_to(plc.url) as named, link_to(plc.url) as numbered:
            await named.write([(by_uri, 5.0)])
            assert await numbered.read({"a": by_number, "b": twins}) == {"a": 5, "b": 5}
            assert await held(nodes) == [5, 0]
            await plc.stop()
            nodes = await start(theirs, ours)
            for link in (named, numbered):
                with suppress(DeviceError):  # the session that was cut
                    await link.write([(by_uri, 6.0)])
            await named.write([(by_uri, 7.0)])
            for moved in (by_number, twins):
                with pytest.raises(DeviceError, match=f"write nsu={ours} in place of ns=2"):
                    await numbered.write([(moved, 8.0)])
            assert await held(nodes) == [7, 0]

            late = DevicePoint(node="nsu=urn:late;s=set", type="float64")
            with pytest.raises(DeviceError, match=f"no namespace 'urn:late'.*{theirs}"):
                await named.write([(late, 9.0)])
            await plc.add("set", 1.5, namespace=await plc.server.register_namespace("urn:late"))
            assert await named.read({"late": late}) == {"late": 1.5}
            assert await held(nodes) == [7, 0]

    try:
        run(scenario())
    finally:
        run(plc.stop())


def test_setpoints_go_together_and_a_refused_one_holds_back_the_heartbeat(run, plc):
    nodes = run(plc.add("a", 0, ua.VariantType.Int16)), run(plc.add("b", 0.0, ua.VariantType.Float))
    sizes = []

    async def scenario():
        async with link_to(plc.url) as link:
            await link.write([(point("a", "int16"), -3), (point("b", "float32"), 2.5), (BEAT, 1)])
            assert [await node.read_value() for node in nodes] == [-3, 2.5] and sizes == [2, 1]
            for name, status in {"power": "BadUserAccessDenied", "a": "BadTypeMismatch"}.items():
                with pytest.raises(DeviceError, match=f"s={name} .{status}"):
                    await link.write([(point(name), 1.0), (BEAT, 2)])
            assert await link.read({"beat": BEAT}) == {"beat": 1}

    with hooked(plc, CallbackType.PreWrite, lambda e, _: sizes.append(len(e.request_params.NodesToWrite))):
        run(scenario())


def test_a_late_answer_reaches_no_other_reading(run, plc):
    asked, answer = asyncio.Event(), asyncio.Event()

    async def stall(event, _):
        if not asked.is_set():
            asked.set()
            await answer.wait()

    async def scenario():
        async with link_to(plc.url) as link:
            late = asyncio.create_task(link.read({"beat": BEAT}))
            await asked.wait()
            late.cancel()
            await asyncio.wait([late])
            assert await link.read(POWER) == {"power": 12.5}  # while the first session still hangs
            answer.set()
            assert await link.read(POWER) == {"power": 12.5}
        assert late.cancelled()

    with hooked(plc, CallbackType.PreRead, stall):
        run(scenario())


def test_it_reconnects_after_the_server_was_away(run, plc):
    async def scenario():
        async with link_to(plc.url) as link:
            await link.read(POWER)
            await plc.stop()
            for _ in range(2):  # the session that was cut, then a refused connection
                with pytest.raises(DeviceError, match=plc.url):
                    await link.read(POWER)
            await plc.server.start()
            assert await link.read(POWER) == {"power": 12.5}

    run(scenario())


@pytest.mark.slow
def test_an_encrypted_session_with_a_login_from_a_file_logs_no_secret(
    run, locked, secured, setting, tmp_path, caplog
):
    (tmp_path / "password").write_text(f"{LOGIN[1]}\r\n", "utf-16")
    setting("PASSWORD", "that of the other devices")
    setting("GAS_1_PASSWORD_FILE", tmp_path / "password")
    caplog.set_level(logging.DEBUG)
    assert run(read(locked.url)) == {"power": 12.5}
    assert locked.logins[-1] == LOGIN
    assert "correct-horse" not in caplog.text + repr(security_of("gas-1"))


def test_a_wrong_server_certificate_is_refused_before_any_login(run, locked, secured, setting, certificates):
    setting("GAS_1_TRUST", certificates / "other.pem")
    locked.logins.clear()
    with pytest.raises(DeviceError, match="is not the one in HEATPILOT_OPCUA_GAS_1_TRUST"):
        run(read(locked.url))
    assert not locked.logins


def test_it_never_falls_back_to_no_security(run, plc, secured):
    plc.logins.clear()
    with pytest.raises(DeviceError, match="does not sign and encrypt"):
        run(read(plc.url))
    assert not plc.logins


def test_a_wrong_password_is_named_and_not_shown(run, locked, secured, setting):
    setting("PASSWORD", "wrong-horse")
    with pytest.raises(DeviceError, match=r"refuses the login.*HEATPILOT_OPCUA_PASSWORD") as caught:
        run(read(locked.url))
    assert "horse" not in str(caught.value)


def test_a_server_that_wants_security_says_what_to_set(run, locked):
    with pytest.raises(DeviceError, match="set HEATPILOT_OPCUA_CERT"):
        run(read(locked.url))


@pytest.mark.parametrize("form", ["der", "utf-8-sig", "utf-16"])
def test_a_certificate_may_be_saved_in_any_usual_way(secured, setting, certificates, tmp_path, form):
    clean, text = security_of("gas-1").trusted, (certificates / "plc.pem").read_text()
    saved = ssl.PEM_cert_to_DER_cert(text) if form == "der" else text.replace("\n", "\r\n").encode(form)
    (tmp_path / "plc.crt").write_bytes(saved)
    setting("TRUST", tmp_path / "plc.crt")
    assert security_of("gas-1").trusted == clean


@pytest.mark.parametrize(
    ("end", "file", "message"),
    [
        ("TRUST", "", "only partly set.*set HEATPILOT_OPCUA_TRUST"),
        ("USER", "", "half a login"),
        ("KEY", "other.key.pem", "not the key of"),
        ("KEY", "plc.pem", "KEY: the content is not usable"),
        ("CERT", "absent.pem", "CERT: cannot read"),
    ],
)
def test_bad_settings_are_bad_input(secured, setting, certificates, end, file, message):
    setting(end, file and certificates / file)
    with pytest.raises(InputError, match=message):
        security_of("gas-1")


def test_no_login_goes_unencrypted(setting):
    setting("USER", LOGIN[0])
    setting("PASSWORD", LOGIN[1])
    with pytest.raises(InputError, match="no login is sent without it"):
        security_of("gas-1")


@pytest.mark.parametrize(
    "node",
    ["power", "ns=x;s=a", "ns=2", "nsu=;s=a", "ns=2;nsu=urn:a;i=1", "srv=1;i=1", "ns=70000;s=a", "i=-1"],
)
def test_a_bad_node_id_is_bad_input(plc, node):
    with pytest.raises(InputError, match=r"read\.heat_mw\.node: .* is not a node id"):
        link_to(plc.url, DevicePoint(node=node))


def test_without_the_extra_the_error_names_it(plc, monkeypatch):
    monkeypatch.delitem(sys.modules, "heatpilot.adapters.devices.opcua", raising=False)
    monkeypatch.setitem(sys.modules, "asyncua", None)
    with pytest.raises(InputError, match=r"install heatpilot\[opcua\]"):
        link_to(plc.url)
