import pytest

from edged.daemon.equipment.wiring import load_wired
from edged.site.faults import InputError
from tests.sites import write_site

SECOND = {"chemistry": "agm", "block_voltage_v": 12, "block_capacity_ah": 100}


@pytest.mark.parametrize(
    ("example", "edit", "words"),
    [
        ("cabin", {"battery.other": SECOND}, "each of several stores needs a converter of its own"),
        ("hybrid", {"battery.lto.port.converter": "port1"}, "names it too"),
        ("hybrid", {"battery.lto.port.converter": "buck"}, 'a profile like "converter-battery"'),
        ("hybrid", {"battery.lto.port.max_soc": 0.12}, "leaves too little to use"),
        ("hybrid", {"battery.lto.port.drive": "duty"}, "no steady current"),
        ("hybrid", {"bus.bridge_ohm": None}, "a port driven by phase needs this"),
        ("hybrid", {"bus.bridge_reference": "nmc1"}, "phases are measured against"),
        ("hybrid", {"bus.formulation": "published_milp"}, "only a supercapacitor's plan"),
        ("hybrid", {"pv.roof.tracker": None, "pv.roof.mpp_v": None}, "does not track by itself"),
        ("hybrid", {"pv.roof.mpp_v": 18}, "a buck cannot reach 24.0 V"),
        ("hybrid", {"grid": {"import_limit_w": 100, "switch": "board.relay_2"}}, "the split must know what it gives"),
        ("supercap", {"battery.cap.capacitance_f": 2}, "a tick may last"),
        ("supercap", {"battery.cap.min_voltage_v": 13}, "not below max_voltage_v"),
        ("supercap", {"battery.cap.max_voltage_v": 25, "pv.module.mpp_v": 35}, "a boost needs the bus below"),
        ("supercap", {"pv.module.tracker": None, "pv.module.mpp_v": None}, "stops at the supercapacitor's maximum"),
        ("hybrid", {"battery.lto.port.target_soc": 0.05}, "not between min_soc and max_soc"),
        ("supercap", {"battery.pack": None}, "the site has no battery"),
    ],
)
def test_a_fault_names_its_cause(tmp_path, example, edit, words):
    with pytest.raises(InputError, match=words):
        load_wired(write_site(tmp_path, example, edit))
