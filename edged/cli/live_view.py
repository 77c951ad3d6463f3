"""The demo's running commentary."""

import shutil
import time
from collections.abc import Callable
from typing import Any, TextIO

from edged.battery.stages import Phase
from edged.control.state import BusState
from edged.daemon.view import Event, View
from edged.simulation.bench import unsimulated
from edged.site.address import Address
from edged.site.schema import Site

_REDRAW_EVERY_S = 0.1
_ROW_EVERY_S = 2 * 3600
_BALANCING_ROW_EVERY_S = 1800
_BANK_SUMMARY = "  SOC was never under {min_soc:.1%}, nor the voltage over {max_voltage_v:.2f} V."
_STORE_SUMMARY = (
    "{min_soc:.0%} to {max_soc:.0%}, {min_voltage_v:.2f} to {max_voltage_v:.2f} V, {rms_current_a:.2f} A RMS, "
    "{throughput_wh:.0f} Wh through, {loss_wh:.1f} Wh lost."
)
_BOLD = "1"
_DIM = "2"
_RED = "1;31"


class LiveView:
    """Decisions scroll by. On a terminal the present state stays on the last line."""

    def __init__(self, site: Site, out: TextIO, *, progress_only: bool) -> None:
        self._site = site
        self._out = out
        self._progress_only = progress_only
        self._terminal = out.isatty()
        self._row = (-1.0, False)
        self._drawn_s = -1.0
        self._plan_code = ""
        self._stop: Callable[[], None] = lambda: None

    def start(self, broker: Address, page: Address, stop: Callable[[], None]) -> None:
        self._stop = stop
        site = self._site
        battery = self._site.bank
        peak_w = sum(array.peak_w for array in site.arrays.values())
        stores = f"a {battery.nominal_v:g} V, {battery.capacity_ah:g} Ah bank"
        if site.bus:
            stores = f"{len(site.batteries) + bool(site.capacitor)} stores on a bus, at a tick of {site.tick_s:g} s"
        self._say(f"{site.name}: {peak_w:g} W of PV and {stores}.", _BOLD)
        self._say(f"The daemon is real and the equipment is simulated. MQTT is at {broker}, under edged/{site.name}/.")
        self._write(f"The page is at {page}/\n")
        self._say("")
        for note in unsimulated(site):
            self._say(f"{note}\n")

    def on_tick(self, view: View, events: list[Event]) -> None:
        clock = f"{self._site.local(view.snapshot.utc_s):%a %H:%M}"
        for event in events:
            if event.kind == "plan":
                if event.reason.code == self._plan_code:
                    continue
                self._plan_code = event.reason.code
            who = "balancer" if event.subject.startswith("balancer.") else event.subject.rpartition(".")[2]
            urgent = f"{event.kind.upper()}: " if event.kind in ("alarm", "warning") else ""
            self._say(f"{clock}  {who:<10} {urgent}{event.reason.text}", _RED if urgent else "")
        slot = view.snapshot.utc_s // (_BALANCING_ROW_EVERY_S if self._site.bank.balancer else _ROW_EVERY_S)
        row = slot, bool(view.snapshot.generator.power_w)  # a run may be shorter than a slot
        if view.outcome.commands.charge and row != self._row:
            self._row = row
            self._say(f"{clock}  {self._status(view)}", _DIM)
        if self._terminal and time.monotonic() - self._drawn_s >= _REDRAW_EVERY_S:
            self._drawn_s = time.monotonic()
            line = f"{clock}  {self._status(view)}"[: shutil.get_terminal_size().columns - 1]
            self._write(f"\r\x1b[K\x1b[7m{line}\x1b[0m")

    def finish(self, summary: dict[str, Any]) -> None:
        self._write("\r\x1b[K" if self._terminal else "")
        hours = ", ".join(f"{name} {on_h:.1f} h" for name, on_h in summary["load_hours"].items())
        self._say(f"\nAfter {summary['days'] * 24:.3g} simulated hours, by the plant's true values:", _BOLD)
        for name, store in summary["stores"].items():
            self._say(f"  {name}: {_STORE_SUMMARY.format(**store)}")
        if not self._site.bus:
            self._say(_BANK_SUMMARY.format(**summary))
        if self._site.bank.balancer:
            self._say(f"  The blocks ended at {', '.join(f'{soc:.1%}' for soc in summary['block_socs'])}.")
        self._say(f"  {summary['load_kwh']:.2f} kWh of load, of which {summary['unserved_kwh']:.2f} kWh went unserved.")
        self._say(f"  Time on: {hours or 'there are no loads'}.")
        if self._site.generator:
            starts = summary["generator_starts"]
            ran_h = summary["generator_hours"]
            fuel = f"{summary['fuel_l']:.2f} L of fuel for {summary['generator_kwh']:.2f} kWh"
            noun = "start" if starts == 1 else "starts"
            self._say(f"  The generator ran {ran_h:.1f} h in {starts} {noun}, on {fuel}.")
        if self._site.grid:
            self._say(f"  The grid gave {summary['grid_kwh']:.2f} kWh.")
        if self._site.sources:
            self._say(f"  That cost {summary['cost']:.2f}, at the site file's prices.")
        self._say(f"  {summary['plans']} plans were made, and {summary['plan_failures']} failed.")

    def _status(self, view: View) -> str:
        bus = view.outcome.state.bus
        on = ", ".join(load for load, is_on in view.snapshot.loads_on.items() if is_on) or "nothing"
        return f"{self._bus_status(view, bus) if bus else self._bank_status(view)}on: {on}"

    def _bus_status(self, view: View, bus: BusState) -> str:
        snapshot = view.snapshot
        stores = ""
        for name, bank in view.outcome.state.batteries.items():
            percent = _shown((bank.soc.value or 0.0) * 100 if bank.soc.known else None, "3.0f")
            stores += f"{name} {percent}% {_shown(snapshot.batteries[name].current_a, '+z5.1f')} A  "
        powers = f"PV {_shown(snapshot.pv_power_w, '4.0f')} W  load {_shown(bus.load_w, 'z4.0f')} W"
        return f"{powers}  bus {_shown(snapshot.bus_v, '5.2f')} V  {stores}"

    def _bank_status(self, view: View) -> str:
        name = self._site.bank.name
        snapshot = view.snapshot
        reading = snapshot.batteries[name]
        bank = view.outcome.state.bank
        pv_w = snapshot.pv_power_w
        sources_w = {name: getattr(view.flows, f"{name}_w") for name in self._site.sources}
        load_w = view.flows.load_w and max(view.flows.load_w, 0.0)
        soc = bank.soc.value * 100 if bank.soc.value is not None and bank.soc.known else None
        stage = f"stage {bank.charge.stage + 1}" if bank.charge.phase is Phase.CHARGING else bank.phase
        percents = (_shown(each and each * 100, "4.1f") for each in bank.section_socs)
        blocks = f"blocks {' '.join(percents)}  " if bank.section_socs else ""
        sources = "".join(f"{name} {_shown(power_w, '4.0f')} W  " for name, power_w in sources_w.items())
        return (
            f"PV {_shown(pv_w, '4.0f')} W  {sources}load {_shown(load_w, '4.0f')} W  SOC {_shown(soc, '3.0f')}%  "
            f"{_shown(reading.voltage_v, '5.2f')} V {_shown(reading.current_a, '+5.1f')} A  {stage:<7}  "
            f"{blocks}"
        )

    def _say(self, text: str, style: str = "") -> None:
        if self._progress_only:
            return
        if self._terminal:
            text = f"\r\x1b[K\x1b[{style}m{text}\x1b[0m"
            self._drawn_s = -1.0
        self._write(f"{text}\n")

    def _write(self, text: str) -> None:
        try:
            self._out.write(text)
            self._out.flush()
        except BrokenPipeError:
            self._stop()


def _shown(value: float | None, form: str) -> str:
    return "?".rjust(len(format(0, form))) if value is None else format(value, form)
