"""`edged soc` and `edged demo --data` share the reader."""

import json

import pytest

from edged.datafiles.battery_log import Sample
from edged.datafiles.battery_log_file import read_log
from tests.reading.files import table

COUNT = "--method", "count", "--capacity-ah", 10, "--initial-soc", 0.5


@pytest.mark.parametrize(
    ("content", "flags", "note"),
    [
        (
            "Uhrzeit;Akku Spannung [V];Akku Stromstärke [A]\n13.07.2011 12:00;12,5;-2,5\n13.07.2011 13:00;12,1;-2,5\n",
            "",
            "current_a is 'Akku Stromstärke [A]'",
        ),
        ("Time (min),I (mA),U (mV),PV current (A)\n0,-2500,12500,1\n60,-2500,12100,1\n", "", "60 s to a count"),
        ("t,a1,a2\n0,12.5,-2.5\n3600,12.1,-2.5\n", "--current-column a2 --voltage-column a1", "voltage_v is 'a1'"),
        (
            "time,amps,volts\n2011-10-02 01:30,-2.5 A,12.5 V\n2011-10-02 03:30,-2.5 A,12.1 V\n",
            "--timezone Australia/Sydney",
            "times in Australia/Sydney",
        ),
    ],
    ids=["portal", "milli", "flags", "clock change"],
)
def test_soc_reads_a_log_as_it_comes_and_says_how(edged, tmp_path, content, flags, note):
    (tmp_path / "log.csv").write_text(content)
    status, out, err = edged("soc", tmp_path / "log.csv", *COUNT, *flags.split())
    assert (status, out) == (0, "time_s,soc 0,0.5000 3600,0.2500")
    assert note in err


def test_a_logs_fahrenheit_and_percent_are_converted(tmp_path):
    (tmp_path / "log.csv").write_text("Seconds,Current,Voltage,Temp (°F),SOC (%)\n0,1,12,68,80\n5,1,12,,\n")
    log = read_log(tmp_path / "log.csv")
    assert log.samples == [Sample(0, 1, 12, pytest.approx(20)), Sample(5, 1, 12, None)]
    assert log.true_socs == [0.8, None]


def test_the_demo_replays_two_files_and_keeps_its_notes_out_of_the_summary(edged, tmp_path):
    load, pv = tmp_path / "load.csv", tmp_path / "pv.csv"
    load.write_text(table([0.05, 0.025], header="time,Usage (kWh),x", minutes=6))
    pv.write_text(table([0, 0], header="time,Solar (kW),x", minutes=6))
    status, out, err = edged("demo", "--data", load, "--data", pv, "cabin", "--speed", 1e6, "--json")
    assert (status, "'Usage (kWh)' in kWh in each row" in err) == (0, True)
    assert json.loads(out)["days"] == pytest.approx(0.2 / 24, abs=1e-3)
    assert json.loads(out)["load_kwh"] == pytest.approx(0.075, abs=0.005)


@pytest.mark.parametrize("flags", ["--timezone Mars/Olympus", "--timezone Europe", "--unit MW", "--decimal x"])
def test_a_bad_reading_flag_exits_2(edged, flags):
    status, _, err = edged("demo", "--data", "any.csv", *flags.split())
    assert (status, f"argument {flags.split()[0]}:" in err) == (2, True)
