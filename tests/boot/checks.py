"""What the installer and the unit must do under a real systemd. Each check returns what it saw."""

from tests.boot.image import OLD_COMMIT
from tests.boot.machine import expect
from tests.boot.site import GUEST, PATIENCE_S, SITE_FILE

_WATCHDOG = "/sys/class/watchdog/watchdog0"
_BROKER_DROP_IN = "/etc/systemd/system/mosquitto.service.d"


def upgrade(site):
    site.hand_over()
    site.run("systemctl start edged")
    site.wait_for_state(lambda state: state["battery"]["bank"]["soc"], f"{OLD_COMMIT} to know the SOC")
    site.command("load/pump", "off")
    site.wait_for_state(lambda state: state["load"]["pump"]["hold"] == "off", f"{OLD_COMMIT} to take a hold")
    old_program = site.run("readlink /opt/edged/bin")
    site.install()
    expect(site.run("readlink /opt/edged/bin") != old_program, "the old copy is still in use")
    site.run(f"cmp {GUEST}/site.toml {SITE_FILE}")
    site.run('grep -q "$(readlink /opt/edged/bin)" /proc/$(systemctl show -P MainPID edged)/cmdline')
    state = site.state()
    expect(state["mode"] == "control", "the site is no longer in control")
    expect(state["load"]["pump"]["hold"] == "off", "the operator's hold was lost")
    expect(state["energy"]["discharge_kwh"] > 0, "the energy counters were lost")
    expect("damaged" not in site.run("ls /var/lib/edged"), "the old store was set aside")
    return f"the hold and the counters of {OLD_COMMIT} are kept"


def uninstall(site):
    site.in_control()
    site.install("--uninstall")
    left = site.run("find /opt /usr/local/bin /etc/systemd -maxdepth 3 -name '*edged*'")
    expect(not left, f"these are left: {left}")
    units = site.run("systemctl list-units --state=active --no-legend 'edged*'")
    expect(not units, f"these still run: {units}")
    site.run(f"test -s {SITE_FILE} && test -s /var/lib/edged/state.sqlite")
    expect(site.run(f"cat {_WATCHDOG}/state") == "inactive", "the hardware watchdog is still armed")
    return "the owner's files stay, and the hardware watchdog is off"


def install(site):
    site.install("--uninstall")
    site.run("rm -rf /etc/edged /var/lib/edged && userdel edged")
    site.install()
    site.run("systemctl is-enabled edged && grep -x EDGED_OPTIONS=--observe /etc/edged/environment")
    site.run("systemctl start edged")
    expect(site.unit("ActiveState") == "inactive", "it started with no site file")
    return "it is enabled, and waits for a site file"


def start(site):
    site.installed()
    site.hand_over()
    # A plan for an optional load needs the whole solver.
    site.run(f"sed -i '/load.pump/,/switch/s/essential/optional/' {SITE_FILE} && systemctl restart edged")
    expect(site.run(f"stat -c %U /proc/{site.unit('MainPID')}") == "edged", "it runs as another user")
    site.run(f"edged status {SITE_FILE}")
    site.wait_for_state(lambda state: state["plans"] or state["plan_failures"], "a plan", 2 * PATIENCE_S)
    state = site.state()
    expect(not state["plan_failures"], f"the plan failed: {state['alarms']}")
    return "it answers `edged status`, and plans inside its sandbox"


def late_adapter(site):
    site.in_control()
    expect("ttyUSB" not in site.run("cat /proc/devices"), "the adapter's driver was loaded too early to tell")
    expect(not site.state()["device"]["board"]["online"], "the board answers with no adapter")
    invocation = site.unit("InvocationID")
    site.run("systemd-run socat /dev/virtio-ports/wire tcp:127.0.0.1:5021")
    site.machine.plug_in_adapter()
    took_s = site.wait_for_state(lambda state: state["device"]["board"]["online"], "the board to answer")
    expect(site.unit("InvocationID") == invocation, "it took a restart")
    return f"the board answered {took_s:.0f} s after it was plugged in"


def other_ports(site):
    """QEMU has no such adapters, so this asks whether the unit's device policy would let them be opened."""

    def denied(major, minor):
        join = "echo $$ >/sys/fs/cgroup/system.slice/edged.service/cgroup.procs"
        site.run(f"rm -f /dev/trial && mknod /dev/trial c {major} {minor}")
        return "not permitted" in site.run(f"{join} && (: </dev/trial) || true")

    site.in_control()
    expect(not denied(166, 0), "ttyACM is denied")
    expect(not denied(204, 64), "ttyAMA is denied")
    expect(not denied(4, 67), "ttyS is denied")
    expect(denied(10, 237), "a device that is no serial port is allowed")
    return "ttyACM, ttyAMA and ttyS are allowed, and loop-control is not"


def sigkill(site):
    site.in_control()
    site.run_generator()
    invocation = site.signal("KILL")
    took_s = _wait_for_stop_post(site, invocation)
    site.wait_for_restart(invocation)
    site.state()
    return f"ExecStopPost stopped the generator in {took_s:.0f} s, and the service came back"


def _wait_for_stop_post(site, invocation):
    took_s = site.wait_for(lambda: not site.relays()["run"], PATIENCE_S, "the generator to stop")
    expect(site.unit("InvocationID") == invocation, "the generator ran until the next start")
    return took_s


def hang(site):
    site.in_control()
    invocation = site.signal("STOP")
    took_s = site.wait_for_restart(invocation)
    expect("Watchdog timeout" in site.log(invocation), "something other than the watchdog ended it")
    site.state()
    return f"the watchdog had it back in {took_s:.0f} s"


def broken_site_file(site):
    def alarmed(state):
        return any(alarm["code"] == "site_file_invalid" for alarm in state["alarms"])

    site.in_control()
    try:
        site.run(f"echo '[broken' >>{SITE_FILE}")
        site.wait_for_restart(site.signal("KILL"), within_s=60)
        site.wait_for_state(alarmed, "site_file_invalid with a broken file", within_s=30)
        site.run(f"rm {SITE_FILE} && systemctl restart edged")
        site.wait_for_state(alarmed, "site_file_invalid with no file", within_s=30)
    finally:
        site.run("systemctl stop edged")
        site.hand_over()
    return "it comes back under site_file_invalid, and starts with no file too"


def frozen_disk(site):
    site.run("systemctl stop edged && mkdir -p /var/lib/edged")
    site.run("mkfs.ext4 -qF -d /var/lib/edged /var/state.img 32M && mount -o loop /var/state.img /var/lib/edged")
    try:
        site.in_control()
        site.run_generator()
        site.run("fsfreeze --freeze /var/lib/edged")
        site.run("systemctl stop --no-block edged")
        took_s = site.wait_for(lambda: not site.relays()["run"], 30, "the generator to stop")
    finally:
        site.machine.succeeds("fsfreeze --unfreeze /var/lib/edged")
        site.run("systemctl stop edged && umount /var/lib/edged")
    return f"the generator was off in {took_s:.0f} s"


def power_off(site):
    site.in_control()
    site.run_generator()
    _power_off(site)
    return "the simulated relay got the command, and the generator is off"


def power_off_when_killed(site):
    """Only ExecStopPost can stop the generator now, so the broker must outlast that too."""
    site.in_control()
    site.run_generator()
    site.run("mkdir -p /run/systemd/system/edged.service.d")
    site.run("printf '[Service]\\nKillSignal=SIGKILL\\n' >/run/systemd/system/edged.service.d/kill.conf")
    site.run("systemctl daemon-reload")
    _power_off(site)
    return "ExecStopPost stopped the generator"


def _power_off(site):
    site.machine.send("systemctl poweroff")
    site.machine.wait_until_off(PATIENCE_S)
    expect(not site.relays()["run"], "the generator still runs")
    expect("Power down" in site.machine.console(), "the machine was reset, and did not power off")


def slow_broker(site):
    site.in_control()
    site.run(f"mkdir -p {_BROKER_DROP_IN}")
    site.run(f"printf '[Service]\\nExecStartPre=sleep infinity\\nTimeoutStartSec=0\\n' >{_BROKER_DROP_IN}/slow.conf")
    try:
        site.run("systemctl stop edged 'edged-*' mosquitto && systemctl daemon-reload")
        site.run("systemctl start --no-block mosquitto edged")
        site.wait_for(lambda: site.unit("ActiveState") == "active", PATIENCE_S, "edged to start before the broker")
        expect(site.run("systemctl show -P ActiveState mosquitto") == "activating", "the broker was not slow")
    finally:
        site.run(f"rm -r {_BROKER_DROP_IN} && systemctl daemon-reload")
        site.run("systemctl stop mosquitto && systemctl start mosquitto")
    site.state()
    return "it starts first, and connects later"


def watchdog_armed(site):
    site.in_control()
    seen = site.run(f"cat {_WATCHDOG}/state {_WATCHDOG}/timeout").split()
    expect(seen == ["active", "15"], f"its state and timeout are {seen}")
    return "the hardware watchdog is set to 15 s, with no reboot"


def boot(site):
    expect(site.machine.boots > 1, "this check must follow power_off")
    site.wait_for(lambda: site.unit("ActiveState") == "active", PATIENCE_S, "edged to start by itself")
    return "it starts by itself"


def hung_system(site):
    site.installed()
    # systemd freezes, and feeds the hardware watchdog no more. The sleep shows that it does not reboot by itself.
    site.run("kill -ABRT 1 && sleep 2")
    site.machine.wait_until_off(20)
    expect("reboot:" not in site.machine.console(), "the kernel ended it, and not the watchdog")
    return "the hardware watchdog reset the machine"


# The image starts with the old commit installed. A check that ends with the machine off costs a boot.
CHECKS = [
    upgrade,
    uninstall,
    install,
    start,
    watchdog_armed,
    late_adapter,
    other_ports,
    sigkill,
    hang,
    broken_site_file,
    frozen_disk,
    slow_broker,
    power_off,
    boot,
    power_off_when_killed,
    hung_system,
]
