"""The site in the guest: the service, the broker and the simulated equipment."""

import json

from tests.boot.image import INSTALL
from tests.boot.machine import expect

PATIENCE_S = 90
GUEST = "/srv/tests/boot/guest"
SITE_FILE = "/etc/edged/site.toml"


class Site:
    def __init__(self, machine):
        self.machine = machine
        self.run, self.wait_for = machine.run, machine.wait_for

    def switch_on(self):
        """Boot the machine if it is off, and start the equipment."""
        if not self.machine.is_on:
            self.machine.boot()
            self.run(f"cp {GUEST}/equipment.service /run/systemd/system && systemctl start equipment")

    def install(self, options=""):
        return self.run(f"{INSTALL.format(tree='/srv')} {options}", within_s=600)

    def hand_over(self):
        """Do as the owner does: write the site file, and take --observe away."""
        self.run(f"cp {GUEST}/site.toml {SITE_FILE} && : >/etc/edged/environment")

    def installed(self):
        """Have the working tree installed, whichever checks have run before."""
        if not self.machine.succeeds("cmp /srv/systemd/edged.service /etc/systemd/system/edged.service"):
            self.install()

    def in_control(self):
        self.installed()
        self.hand_over()
        self.run("systemctl start edged")
        self.wait_for_state(lambda state: state["device"]["starter"]["online"], "the generator's relay to be heard")

    def unit(self, name):
        return self.run(f"systemctl show --property={name} --value edged")

    def log(self, invocation):
        """Return what one run of the unit logged, with systemd's own lines about it."""
        matches = f"_SYSTEMD_INVOCATION_ID={invocation} + INVOCATION_ID={invocation}"
        return self.run(f"journalctl --sync && journalctl --output=cat {matches}")

    def signal(self, name):
        """Signal the daemon alone, and return the id of its run."""
        invocation = self.unit("InvocationID")
        self.run(f"systemctl kill --kill-whom=main --signal={name} edged")
        return invocation

    def wait_for_restart(self, invocation, within_s=PATIENCE_S):
        def restarted():
            shown = self.run("systemctl show --property=InvocationID,ActiveState edged")
            return "ActiveState=active" in shown and invocation not in shown

        return self.wait_for(restarted, within_s, "the service to come back")

    def state(self):
        """Return the next state that is published. A retained one could be from a daemon that has died."""
        return json.loads(self.run(f"mosquitto_sub -t edged/boot/state -R -C 1 -W {PATIENCE_S // 2}"))

    def wait_for_state(self, condition, what, within_s=PATIENCE_S):
        return self.wait_for(lambda: condition(self.state()), within_s, what)

    def command(self, name, word):
        self.run(f"mosquitto_pub -t edged/boot/command/{name} -m {word}")

    def relays(self):
        """Return the generator's relays, as the simulated device has them. This outlasts the guest."""
        lines = (self.machine.folder / "witness.log").read_text().split("\n")[:-1]
        expect(lines, "the simulated equipment has not started")
        return json.loads(lines[-1])

    def run_generator(self):
        self.command("generator", "on")
        self.wait_for_state(lambda state: state["generator"]["phase"] == "running", "edged to load the generator")
        self.wait_for(lambda: all(self.relays().values()), PATIENCE_S, "both of the generator's relays to close")
