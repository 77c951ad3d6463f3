"""A broker as a GX on its Secured profile has it: TLS only, a certificate for another name, and a password."""

import asyncio
import shutil
import subprocess

import pytest

from edged.daemon.equipment.devices import Equipment
from edged.daemon.equipment.wiring import load_wired
from tests.mosquitto import Mosquitto, require
from tests.sites import VICTRON_MQTT, write_site


def certify(folder, name, host, signer=None):
    request = f"req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /O={name}/CN={host}"
    request += f" -addext subjectAltName=DNS:{host} -keyout {name}.key -out {name}.pem"
    request += f" -CA {signer}.pem -CAkey {signer}.key" if signer else ""
    subprocess.run(["openssl", *request.split()], cwd=folder, check=True, capture_output=True)


@pytest.mark.parametrize(
    ("served", "edits", "trouble"),
    [
        ("gx", {"mqtt.ca_file": "gx.pem"}, None),
        ("stranger", {"mqtt.ca_file": "stranger.pem"}, None),
        ("named", {"mqtt.ca_file": "authority.pem"}, None),
        ("gx", {"mqtt.ca_file": "gx.pem", "mqtt.password": "wrong"}, "refused the login"),
        ("gx", {}, "give a copy of that certificate as ca_file"),
        ("gx", {"mqtt.ca_file": "other_gx.pem"}, "Check ca_file"),
        ("stranger", {"mqtt.ca_file": "authority.pem"}, "mismatch"),
        ("gx", {"scheme": "mqtt"}, "only mqtts:// on port 8883"),
    ],
)
async def test_only_the_right_certificate_is_taken(tmp_path, served, edits, trouble):
    require(shutil.which("openssl") and shutil.which("mosquitto_passwd"), "OpenSSL or Mosquitto is not installed")
    for name in ("gx", "other_gx", "authority"):
        certify(tmp_path, name, "venus.local")
    certify(tmp_path, "named", "localhost", signer="authority")
    certify(tmp_path, "stranger", "stranger.test", signer="authority")
    subprocess.run(["mosquitto_passwd", "-b", "-c", tmp_path / "passwords", "anyone", "hunter2"], check=True)
    files = {"certfile": f"{served}.pem", "keyfile": f"{served}.key", "password_file": "passwords"}
    broker = Mosquitto(tmp_path, "\n".join(f"{key} {tmp_path / name}" for key, name in files.items()))
    url = f"{edits.get('scheme', 'mqtts')}://localhost:{broker.address.port}"
    login = {"mqtt": {"url": url, "username": "anyone", "password": "hunter2"}}
    broker.start()
    try:
        broker.pace()
        equipment = Equipment(*load_wired(write_site(tmp_path, VICTRON_MQTT, login, edits, {"scheme": None})))
        link = equipment.link
        async with equipment.connected():
            while not (link.connected or link.trouble):
                await asyncio.sleep(0.1)
            assert link.connected == (trouble is None), link.trouble
            assert trouble is None or trouble in link.trouble
    finally:
        broker.stop()
