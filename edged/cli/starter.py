"""The text of a first site file."""

import json
from secrets import token_hex

from edged.cli.questions import EQUIPMENT, Answers
from edged.site.presets import PRESETS


def starter(answers: Answers) -> str:
    """Every answer has been checked, and text is quoted."""
    given = {key: json.dumps(value) if isinstance(value, str) else _plain(value) for key, value in answers.items()}
    roles, switch, devices = _equipment(answers, given["url"])
    listen = "0.0.0.0" if answers["network"] else "127.0.0.1"
    token = f'token = "{token_hex(12)}"' if answers["token"] else '# token = "16 or more random characters"'
    broker = f"[mqtt]\nurl = {given['broker']}" if answers["broker"] else '# [mqtt]\n# url = "mqtt://127.0.0.1:1883"'
    return f"""\
# Run `edged check` on this file after each edit. A line that starts with # has no effect.
version = 1

[site]
name = {given["name"]}
latitude = {given["latitude"]}
longitude = {given["longitude"]}
timezone = {given["timezone"]}
standby_w = {given["standby_w"]}  # the Pi, the gateway and the network; the cutoff keeps a reserve for them

[battery.bank]
chemistry = {given["chemistry"]}
block_voltage_v = {given["block_voltage_v"]}
block_capacity_ah = {given["block_capacity_ah"]}
series = {given["series"]}
parallel = {given["parallel"]}
{roles}
# min_soc = {PRESETS[answers["chemistry"]].keys["min_soc"]}  # the floor; the standby reserve comes on top
# assumed_temperature_c = 20  # only if no probe measures it

[pv.roof]
peak_w = {given["peak_w"]}
tilt_deg = 30  # a guess: 0 is flat
azimuth_deg = {180 if answers["latitude"] >= 0 else 0}  # a guess: the compass bearing that the panels face
charger = "charger"

# It stays on until the battery reaches its floor.
[load.house]
priority = "essential"
{switch}

# A load that can wait for the sun:
# [load.pump]
# priority = "deferrable"
# power_w = 250
# hours_per_day = 2
# switch = "DEVICE.RELAY"

# `edged probe` says if a unit id is wrong, and looks for the right one.
{devices}
[web]
listen = "{listen}:8080"  # 127.0.0.1 is this machine alone, and 0.0.0.0 its whole network
{token}  # whoever has it may switch loads from the page

# For Home Assistant, and for commands from other programs:
{broker}
"""


def _plain(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _equipment(answers: Answers, url: str) -> tuple[str, str, str]:
    """Return the battery's device keys, the house's switch, and the devices' tables."""

    def device(name: str, profile: str, unit: int, more: str = "") -> str:
        return f'[device.{name}]\nprofile = "{profile}"\nurl = {url}\nunit = {unit}\n{more}'

    kind = answers["equipment"]
    profile = EQUIPMENT[answers["equipment"]]
    if kind == "victron":
        tables = (
            device("gx", "victron-gx", 100),
            device("shunt", "victron-battery-monitor", 226),
            device("charger", profile, 224),
        )
        switch = 'switch = "gx.relay_1"  # to a contactor, or the inverter\'s remote input'
        return 'monitor = "shunt"\ncharge_control = "gx"', switch, "\n".join(tables)
    roles = '# monitor = "shunt"  # a signed shunt gives SOC and the plan; add a [device.shunt] table for it'
    if kind == "tristar":
        unconfirmed = (
            "# allow_unconfirmed = true  # lets edged limit the charge; no hardware has confirmed those writes\n"
        )
        tables_text = f"{device('charger', profile, 1, unconfirmed)}\n{device('board', 'waveshare-relay', 2)}"
        return f'{roles}\ncharge_control = "charger"', 'switch = "board.relay_1"  # to a contactor', tables_text
    if not PRESETS[answers["chemistry"]].lithium:  # these profiles add lead-acid's compensation
        roles += '\ncharge_control = "charger"'
    return roles, 'switch = "charger"  # its load terminals', device("charger", profile, 1)
