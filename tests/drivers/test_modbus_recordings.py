"""Modbus traffic that owners of real devices have posted, through the real drivers."""

import asyncio
from contextlib import asynccontextmanager

import pytest

from drivers.device import Options
from drivers.modbus import sunspec
from drivers.modbus.device import ModbusDevice
from drivers.modbus.errors import ModbusError
from drivers.modbus.port import Endpoint, Port
from drivers.setpoint import Want
from sim_devices.modbus_server import with_crc
from tests.drivers.built_in import profile_named


def extra(address, function=3, **keys):
    """A point that edged has no use for, given as an owner would add it."""
    return {"address": address, "function": function, **keys}


def volts(address):
    return extra(address, scale=0.01)


def tristar_scaled(address, by):
    return extra(address, type="s16", scale=2**-15, times=[by])


def percent(point):
    return point, lambda fraction: fraction * 100


def word(point, *words):
    return point, lambda number: words[int(number)]


# For each profile: the recordings' names for values, and the point that holds each.
EPEVER = {
    "pv_voltage_V": "pv_voltage_v",
    "pv_current_A": extra(0x3101, 4, scale=0.01),
    "battery_voltage_V": "battery_voltage_v",
    "charge_current_A": "output_current_a",
    "load_voltage_V": extra(0x310C, 4, scale=0.01),
    "battery_temperature_C": "battery_temperature_c",
    "controller_temperature_C": "controller_temperature_c",
    "soc_percent": percent("voltage_soc"),
    "system_voltage_V": extra(0x311D, 4, scale=0.01),
    "battery_status": word(extra(0x3200, 4, bits=[0, 4]), "normal"),
    "running": extra(0x3201, 4, bits=[0, 1]),
    "fault": extra(0x3201, 4, bits=[1, 1]),
    "fault_bit": extra(0x3201, 4, bits=[1, 1]),
    "stage": word(extra(0x3201, 4, bits=[2, 2]), "none", "float", "boost"),
    "night": extra(0x200C, 2),
    "rated_pv_power_low_word": extra(0x3002, 4),
    "rated_pv_power_high_word": extra(0x3003, 4),
    "rated_pv_power_W": extra(0x3002, 4, type="u32", scale=0.01),
    "rated_charge_current_A": extra(0x3005, 4, scale=0.01),
    "net_current_low_word": extra(0x331B, 4),
    "net_current_high_word": extra(0x331C, 4),
    "naive_join_A": "net_current_a",
    "battery_type": word(extra(0x9000), "user", "sealed"),
    "capacity_Ah": extra(0x9001),
    "temp_comp_mV_per_C_per_cell": extra(0x9002, scale=0.01),
    "over_voltage_disconnect_V": volts(0x9003),
    "charging_limit_V": volts(0x9004),
    "over_voltage_reconnect_V": volts(0x9005),
    "equalize_V": "equalise_v",
    "boost_V": "absorption_v",
    "float_V": "float_v",
    "boost_reconnect_V": "boost_return_v",
    "low_voltage_reconnect_V": volts(0x900A),
    "under_voltage_recover_V": volts(0x900B),
    "under_voltage_warning_V": volts(0x900C),
    "low_voltage_disconnect_V": volts(0x900D),
    "discharging_limit_V": volts(0x900E),
    "battery_temp_low_limit_C": extra(0x9018, type="s16", scale=0.01),
    "controller_temp_limit_C": extra(0x9019, type="s16", scale=0.01),
    "load_mode": word(extra(0x903D), "manual"),
    "load_default_on": extra(0x906A),
    "load_on": "load",
}
RENOGY = {
    "soc_percent": percent("voltage_soc"),
    "battery_voltage_V": "battery_voltage_v",
    "charge_current_A": "output_current_a",
    "controller_temperature_C": "controller_temperature_c",
    "battery_temperature_C": "battery_temperature_c",
    "pv_voltage_V": "pv_voltage_v",
    "pv_current_A": "pv_current_a",
    "charge_power_W": "pv_power_w",
    "operating_days": extra(0x115),
    "total_charge_Ah": extra(0x118, type="u32"),
    "total_generation_Wh": "energy_wh",
    "load_on": "load",
    "stage": word("throttled", "mppt", "boost"),
    "modbus_address": extra(0x1A),
    "battery_type": word(extra(0xE004), "user", "flooded", "sealed", "gel", "lithium"),
    "faults": (extra(0x121, type="u32"), {0b100001: ["battery_over_discharge", "controller_over_temperature"]}.get),
}
PZEM = {
    "voltage_V": "battery_voltage_v",
    "current_A": "unsigned_current_a",
    "power_W": "unsigned_power_w",
    "energy_Wh": "energy_wh",
    "high_alarm": extra(6, 4),
    "low_alarm": extra(7, 4),
}
TRISTAR = {
    "V_PU": "full_scale_v",
    "I_PU": "full_scale_a",
    # The recording has the slow copies of the registers that edged reads.
    "battery_voltage_V": tristar_scaled(0x26, "full_scale_v"),
    "charge_current_A": tristar_scaled(0x27, "full_scale_a"),
    "sweep_vmp_V": tristar_scaled(61, "full_scale_v"),
    "sweep_voc_V": tristar_scaled(62, "full_scale_v"),
    "heatsink_temperature_C": "controller_temperature_c",
    "battery_temperature_C": "battery_temperature_c",
    "charge_Ah": extra(52, type="u32", scale=0.1),
}
SUNSPEC = {
    "A": "ac_current_a",
    "PhVphA": "ac_voltage_v",
    "W": "pv_power_w",
    "Hz": "frequency_hz",
    "WH": "energy_wh",
    "DCA": "pv_current_a",
    "DCV": "pv_voltage_v",
    "DCW": "dc_power_w",
    "TmpCab": extra(33, model=[103], type="s16", exponent=37, missing=[-32768]),
    "TmpSnk": extra(34, model=[103], type="s16", exponent=37),
    "St": extra(38, model=[103]),
}
SUNSPEC_BATTERY = {
    "SoC": percent("soc"),
    "V": "battery_voltage_v",
    "A": "battery_current_a",
    "AChaMax": "battery_max_charge_a",
    "W": "battery_power_w",
    "State": extra(22, model=[802]),
}
MODBUS_READS = {
    **dict.fromkeys(
        ("epever-bn-live", "epever-bn-word-order", "epever-bn-torn-32bit", "epever-bn-settings"),
        ("epever-tracer", EPEVER),
    ),
    **dict.fromkeys(("epever-an-block-write", "epever-an-register-probe"), ("epever-tracer", EPEVER)),
    **dict.fromkeys(("renogy-rover40-live", "renogy-rover40-identity"), ("renogy-rover", RENOGY)),
    "srne-manual-examples": ("srne", RENOGY),
    **dict.fromkeys(("pzem017-limits", "pzem-dc-loaded"), ("pzem-017", PZEM)),
    "tristar-mppt60-night": ("morningstar-tristar-mppt", TRISTAR),
    "sunspec-solaredge-inverter": ("sunspec", SUNSPEC),
    "sunspec-battery-802": ("sunspec", SUNSPEC_BATTERY),
}
TEXT = {"model"}  # drivers read numbers only


def pdu_of(capture, frame):
    raw = bytes.fromhex(frame)
    return raw[7:] if capture["transport"] == "modbus-tcp" else raw[1:-2]


def reads_in(capture):
    """Yield the function, first address, raw values and expected values of each read that was answered."""
    for entry in capture.get("values", ()):
        if (raw := entry["raw"]) is not None:
            yield entry["fc"], entry["address"], raw if isinstance(raw, list) else [raw], entry["expected"]
    for exchange in capture.get("exchanges", ()):
        reply = pdu_of(capture, exchange["response"]) if exchange["response"] else b"\xff"
        if reply[0] in (3, 4):
            values = [int.from_bytes(reply[at : at + 2]) for at in range(2, len(reply), 2)]
            yield reply[0], exchange["start_address"], values, exchange["expected"]
        elif reply[0] in (1, 2):
            address = int.from_bytes(pdu_of(capture, exchange["request"])[1:3])
            yield reply[0], address, [reply[2] >> bit & 1 for bit in range(8)], exchange["expected"]


class Playback:
    """An RTU server that holds what the recordings held, and 0 elsewhere. It keeps the frames that it is sent."""

    def __init__(self, *recordings, one_table=False):
        self.frames, self.refusal, self.one_table, self.image = [], None, one_table, {}
        for capture in recordings:
            for function, first, values, _ in reads_in(capture):
                self.hold(function, first, values)

    def hold(self, function, first, values):
        self.image |= {(3 if self.one_table else function, at): value for at, value in enumerate(values, first)}

    def answer(self, request):
        function, first, count = request[0], int.from_bytes(request[1:3]), int.from_bytes(request[3:5])
        if self.refusal:
            return bytes([function | 0x80, self.refusal])
        values = [self.image.get((function, first + offset), 0) for offset in range(count * (function < 5))]
        if function in (1, 2):
            return bytes([function, 1, sum(value << bit for bit, value in enumerate(values))])
        return bytes([function, 2 * count]) + b"".join(value.to_bytes(2) for value in values) if values else request[:5]

    @asynccontextmanager
    async def port(self):
        async def serve(reader, writer):
            while frame := await reader.read(300):
                self.frames.append(frame)
                writer.write(with_crc(frame[:1] + self.answer(frame[1:-2])))
            writer.close()

        async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
            port = Port(Endpoint("127.0.0.1", server.sockets[0].getsockname()[1], rtu=True), 0.5)
            yield port
            port.close()
            await asyncio.sleep(0.1)


def device_for(profile, unit=1):
    options = Options(points=list(profile.point), controls=list(profile.control), allow_unconfirmed=True)
    return ModbusDevice("recorded", profile, options, unit)


@pytest.mark.parametrize("recording", MODBUS_READS)
async def test_recorded_replies_decode_to_their_expected_values(recordings, recording):
    profile, names = MODBUS_READS[recording]
    meanings = {key: each if isinstance(each, tuple) else (each, None) for key, each in names.items()}
    extras = {key.lower(): point for key, (point, _) in meanings.items() if isinstance(point, dict)}
    reads = list(reads_in(recordings[recording]))
    playback = Playback(recordings[recording], one_table="tristar" in recording)
    if profile == "sunspec":  # only the model's body was recorded, so it is given a chain to sit in
        _, first, body, _ = reads[0]
        playback.hold(3, 40000, [0x5375, 0x6E53, 1, first - 40006])
        playback.hold(3, first - 2, [802 if "802" in recording else 103, len(body)])
    device = device_for(profile_named(profile, extras))
    async with playback.port() as port:
        await device.poll(port)
    expected = {key: value for *_, values in reads for key, value in values.items() if key not in TEXT}
    assert expected
    for key, value in expected.items():
        point, meaning = meanings[key]
        decoded = device.gauges[key.lower() if isinstance(point, dict) else point].offered
        numeric = isinstance(value, float | int)
        assert (meaning(decoded) if meaning else decoded) == (
            pytest.approx(float(value), abs=0.005) if numeric else value
        ), key


async def test_the_tristar_s_live_registers_are_scaled_as_their_recorded_slow_copies(recordings):
    playback = Playback(recordings["tristar-mppt60-night"], one_table=True)
    playback.image |= {(3, 0x18): playback.image[3, 0x26], (3, 0x1C): playback.image[3, 0x27]}
    device = device_for(profile_named("morningstar-tristar-mppt"))
    async with playback.port() as port:
        await device.poll(port)
    assert (device.gauges["battery_voltage_v"].offered, device.gauges["output_current_a"].offered) == (
        24.78515625,
        -0.21484375,
    )


async def test_a_torn_pair_of_words_is_not_believed_and_is_asked_for_in_one_request(recordings):
    playback, device = Playback(recordings["epever-bn-torn-32bit"]), device_for(profile_named("epever-tracer"))
    async with playback.port() as port:
        await device.poll(port)
    assert device.read("net_current_a", asyncio.get_running_loop().time()) is None
    assert with_crc(bytes.fromhex("01 04 331B 0002")) in playback.frames


@pytest.mark.parametrize(
    ("recording", "exchange", "profile", "control", "want"),
    [
        ("renogy-rover-load-command", 0, "renogy-rover", "load", Want(1)),
        ("renogy-rover-load-command", 1, "renogy-rover", "load", Want(0)),
        ("srne-manual-examples", 0, "srne", "current_limit_a", Want(20)),
        ("srne-manual-examples", 1, "srne", "load", Want(1)),
        ("srne-manual-examples", 2, "srne", "load", Want(0)),
        ("waveshare-wiki-examples", 0, "waveshare-relay", "relay_1", Want(1)),
        ("waveshare-wiki-examples", 1, "waveshare-relay", "relay_1", Want(0)),
        ("waveshare-wiki-examples", 2, "waveshare-relay", "relay_1", Want(1, lapse_s=0.7)),
        ("epever-an-block-write", 1, "epever-tracer", "absorption_v", Want(14.4)),
    ],
)
async def test_writes_are_the_recorded_bytes(recordings, recording, exchange, profile, control, want):
    recorded = bytes.fromhex(recordings[recording]["exchanges"][exchange]["request"])
    playback, device = Playback(recordings[recording]), device_for(profile_named(profile), unit=recorded[0])
    async with playback.port() as port:
        await device.poll(port)
        device.set(control, want, asyncio.get_running_loop().time())
        await device.write(port, control, want.value)
    assert recorded in playback.frames


async def test_the_relay_board_and_the_meter_are_read_with_the_recorded_requests(recordings):
    playback, board = Playback(recordings["waveshare-wiki-examples"]), device_for(profile_named("waveshare-relay"))
    async with playback.port() as port:
        await board.poll(port)
        await device_for(profile_named("pzem-017")).poll(port)
    read = recordings["waveshare-wiki-examples"]["exchanges"][3]
    assert playback.frames == [
        bytes.fromhex(each["request"]) for each in (read, recordings["pzem017-limits"]["exchanges"][0])
    ]
    assert [relay for relay in range(8) if board.gauges[f"relay_{relay + 1}"].offered] == read["expected"]["relays_on"]


@pytest.mark.parametrize(
    "recording", ["epever-bn-id-and-errors", "pzem017-limits", "waveshare-wiki-examples", "victron-modbus-errors"]
)
async def test_recorded_refusals_are_explained(recordings, recording):
    codes = [entry["exception"] for entry in recordings[recording].get("values", ())]
    codes += [
        pdu_of(recordings[recording], each["response"])[1]
        for each in recordings[recording].get("exchanges", ())
        if "exception" in each["expected"]
    ]
    assert codes
    playback = Playback()
    async with playback.port() as port:
        for playback.refusal in codes:
            words = {2: "no such register", 3: "does not take that value", 10: "no such device"}[playback.refusal]
            with pytest.raises(ModbusError, match=words):
                await port.read(1, 3, 0, 1)


@pytest.mark.parametrize("recording", ["sunspec-solaredge-discovery", "sunspec-chain-end"])
async def test_recorded_sunspec_chains_are_followed(recordings, recording):
    reads, playback = list(reads_in(recordings[recording])), Playback(recordings[recording])
    if reads[0][1] != 40000:  # the recording starts part-way along
        playback.hold(3, 40000, [0x5375, 0x6E53, 1, reads[0][1] - 40004])
    async with playback.port() as port:
        models = await sunspec.discover(lambda first, count: port.read(1, 3, first, count))
    recorded = {each["model"]: (first, each["length"]) for _, first, _, each in reads if each.get("length")}
    assert {
        model: (models[model].first, models[model].last - models[model].first - 1) for model in recorded
    } == recorded
