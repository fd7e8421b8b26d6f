"""Writes Mosquitto's `acl` and `passwords`, and a random password for each client, into a folder.

Name every client each time. One that has a password keeps it, and one that is left out loses its login.
"""

import argparse
import base64
import hashlib
import os
import secrets
from pathlib import Path

# Rules by role. A topic is under heatpilot/<site>/ unless it begins with "/".
ROLES = {
    "controller": [
        "read #",
        *(f"write {topic}" for topic in ("setpoint/+", "fleet/+/command/+", "penalty/+", "bid", "offer/+/+")),
        *(
            f"write {topic}"
            for topic in ("plan", "status", "controller", "rejected", "clock/ack", "doctor/+")
        ),
        "write document/out/#",
        "write fleet/+/request/+",
        # The fleet worker's sums.
        "write telemetry/+",
        "write series/+",
        "write history/+",
        "write fleet/+/share/+",
        "write fleet/+/prices",
    ],
    "device:ASSET": ["write telemetry/{0}", "read setpoint/{0}", "read conditions/{0}", "read status"],
    "gateway:FLEET:NAME": ["write fleet/{0}/report/{1}", "read fleet/{0}/command/{1}", "read status"],
    # Your link to Datahub, for meters' relays.
    "datahub:FLEET": [
        *("read fleet/{0}/request/+", "write fleet/{0}/answer/+", "write fleet/{0}/energy/+"),
        *("read rejected", "read status"),
    ],
    "worker:FLEET:NAME": [
        *(f"read fleet/{{0}}/{way}/+" for way in ("request", "answer", "energy")),
        "write fleet/{0}/request/+",
        *("write fleet/{0}/flexibility/{1}", "read fleet/{0}/share/{1}", "read fleet/{0}/prices"),
        *("read fleet/{0}/report/+", "read fleet/{0}/wish", "write fleet/{0}/command/+"),
    ],
    "app:FLEET": ["write fleet/{0}/wish"],
    "substation:NETWORK": ["read penalty/{0}"],
    "feed": ["deny series/position_mw", "write series/+", "write history/+", "write feed/+", "read rejected"],
    "trader": [
        *("read bid", "read document/out/nordpool/+", "read rejected", "read status"),
        *("write series/position_mw", "write trade", "write acknowledgement"),
    ],
    # The link to the system operator's network, and `heatpilot receive`.
    "ecp": [
        *(f"read document/out/{end}" for end in ("capacity/+", "energy/+", "acknowledgement", "response")),
        *("write document/in", "read rejected", "read status"),
    ],
    "reserve:NAME": [
        "read offer/{0}/+",
        *(f"write series/reserve_{{0}}_{end}" for end in ("up_mw", "down_mw", "up_eur_mwh", "down_eur_mwh")),
        *("write activation", "write acknowledgement", "read plan", "read rejected", "read status"),
    ],
    "viewer": ["read #"],
    "simulator": [
        *(
            f"write {topic}"
            for topic in ("clock", "series/+", "history/+", "telemetry/+", "fleet/+/report/+")
        ),
        *(f"read {topic}" for topic in ("clock/ack", "status", "setpoint/+", "fleet/+/command/+", "bid")),
        *("write activation", "read offer/+/+", "read plan", "read trade"),
        *("read fleet/+/request/+", "write fleet/+/answer/+", "write fleet/+/energy/+"),
        # The bench: external devices, and `heatpilot pace`, which uses this login too.
        *(f"write {topic}" for topic in ("conditions/+", "pace", "pace/set")),
        *(f"read {topic}" for topic in ("telemetry/+", "pace", "pace/set")),
    ],
    "shelly:ID": ["write /{0}/status/+", "write /{0}/online", "read /{0}/rpc", "read /{0}/command"],
    "tasmota:ID": ["write /tele/{0}/+", "read /cmnd/{0}/+"],
    # An edge node. It may follow any host's STATE.
    "sparkplug:GROUP:NODE": [
        *(f"write /spBv1.0/{{0}}/N{verb}/{{1}}" for verb in ("BIRTH", "DATA", "DEATH")),
        *(f"write /spBv1.0/{{0}}/D{verb}/{{1}}/+" for verb in ("BIRTH", "DATA", "DEATH")),
        *("read /spBv1.0/{0}/NCMD/{1}", "read /spBv1.0/{0}/DCMD/{1}/+", "read /spBv1.0/STATE/+"),
    ],
    # No login: it lets the controller be the host that `?host=ID` names.
    "sparkplug-host:ID": [],
}
OWN_TOPICS = ("shelly", "tasmota", "sparkplug")  # the controller gets the other end of their rules
STATE = "spBv1.0/STATE/"
OTHER_END = {"read": "write", "write": "read"}
ITERATIONS = 101  # mosquitto_passwd's own; the passwords are random, so more would add nothing


def checked(name: str) -> str:
    if not name or not name.isprintable() or name != name.strip() or set(name) & set("/+#"):
        raise ValueError(f"{name!r} cannot be a level of a topic; leave out /, + and #")
    return name


def rules_by_user(site: str, clients: list[str]) -> dict[str, list[tuple[str, str]]]:
    users: dict[str, list[tuple[str, str]]] = {}
    for_controller, for_simulator = [], []
    for client in clients:
        role, *names = client.split(":")
        form = next((f for f in ROLES if f.split(":")[0] == role and f.count(":") == len(names)), None)
        if form is None:
            raise ValueError(f"{client!r} is no client; write one of {', '.join(ROLES)}")
        user = "-".join([role, *map(checked, names)])
        if user in users:
            raise ValueError(f"two clients would be the user {user}; name it once")
        users[user] = []
        for rule in ROLES[form]:
            access, topic = rule.format(*names).split(" ", 1)
            whole = topic[1:] if topic.startswith("/") else f"heatpilot/{checked(site)}/{topic}"
            users[user].append((access, whole))
        if role in OWN_TOPICS:
            for_controller += [(OTHER_END[way], topic) for way, topic in users[user] if topic != STATE + "+"]
        if role == "sparkplug":
            for_controller.append(("readwrite", f"{STATE}heatpilot-{site}"))
            for_simulator += users[user]
        if role == "sparkplug-host":
            for_controller.append(("readwrite", STATE + names[0]))
            del users[user]
    users.get("controller", []).extend(dict.fromkeys(for_controller))
    users.get("simulator", []).extend(for_simulator)
    if "feed" in users:  # what was sold is for its reserve's login to say
        of_reserves = (rule for user, rules in users.items() if user.startswith("reserve-") for rule in rules)
        users["feed"][:0] = [("deny", topic) for _, topic in of_reserves if "/series/" in topic]
    return users


def hashed(password: str) -> str:
    salt = secrets.token_bytes(12)
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, ITERATIONS)
    return f"$7${ITERATIONS}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}"


def write(folder: Path, users: dict[str, list[tuple[str, str]]]) -> None:
    os.umask(0o077)
    folder.mkdir(parents=True, exist_ok=True)
    acl, passwords = [], []
    for user, rules in users.items():
        file = folder / f"mqtt-{user}"
        password = file.read_text("utf-8-sig").rstrip("\r\n") if file.exists() else ""
        if not password:
            password = secrets.token_hex(24)
            file.write_text(f"{password}\n", "utf-8")
        passwords.append(f"{user}:{hashed(password)}\n")
        acl += [f"user {user}\n", *(f"topic {access} {topic}\n" for access, topic in rules), "\n"]
    (folder / "acl").write_text("".join(acl), "utf-8")
    (folder / "passwords").write_text("".join(passwords), "utf-8")


def main() -> None:
    rules = "".join(f"\n{form}\n" + "".join(f"  {rule}\n" for rule in own) for form, own in ROLES.items())
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="Each client's topics, under heatpilot/SITE/ unless they begin with a slash. {0} and {1} are\n"
        f"its names. Never give a real site a simulator.\n{rules}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("site", help="the `name` in the site file")
    parser.add_argument("clients", nargs="+", metavar="client", help=", ".join(ROLES))
    arguments = parser.parse_args()
    try:
        write(arguments.folder, rules_by_user(arguments.site, arguments.clients))
    except (ValueError, OSError) as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
