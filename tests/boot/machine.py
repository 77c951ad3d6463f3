"""A QEMU guest with no network, and the ways to work it from outside."""

import json
import socket
import subprocess
import time

from tests.boot.image import tree_disk

_BOOT_S = 120
_SLOWEST = 6  # the host's seconds that one of the guest's may take
_LIKE_A_PI = "cgroup_disable=memory"
# With fixed addresses, QEMU need not translate each library again for every process.
_FOR_SPEED = "norandmaps mitigations=off cryptomgr.notests loglevel=4"
_KERNEL_OPTIONS = f"root=/dev/vda rw console=ttyS0 {_LIKE_A_PI} {_FOR_SPEED}"


class CheckError(Exception):
    pass


def expect(condition, complaint):
    if not condition:
        raise CheckError(complaint)


class Machine:
    """Its disk lasts from one boot to the next. Its logs are in `folder`.

    Its clock counts instructions, 250 million to the second, so a busy host cannot make it miss a deadline.
    Every time here is by that clock.
    """

    def __init__(self, image, folder):
        self._image, self.folder = image, folder
        self._qemu = self._agent = self._monitor = None
        self.boots = 0
        tree_disk(folder)
        overlay = ["qemu-img", "create", "-q", "-f", "qcow2", "-F", "raw", "-b", image / "disk", "system.qcow2"]
        subprocess.run(overlay, cwd=folder, check=True)

    @property
    def is_on(self):
        return self._qemu is not None and self._qemu.poll() is None

    def boot(self):
        self.pull_plug()
        self.boots += 1
        with self._listen("agent") as agent, self._listen("monitor") as monitor:
            self._qemu = subprocess.Popen(self._command(), cwd=self.folder, stdin=subprocess.DEVNULL)
            self._agent, self._monitor = agent.accept()[0], monitor.accept()[0]
        self._answers = self._agent.makefile()
        self._read(_BOOT_S)

    def pull_plug(self):
        if self._qemu:
            self._qemu.kill()
            self._qemu.wait()

    def plug_in_adapter(self):
        self._monitor.sendall(b"device_add usb-serial,chardev=adapter,always-plugged=on\n")

    def run(self, script, within_s=120):
        """Return the output of a shell script, which must succeed."""
        answer = self._ask(script, within_s)
        expect(answer["status"] == 0, f"`{script}` gave status {answer['status']}: {answer['output'][-1000:]}")
        return answer["output"].strip()

    def succeeds(self, script):
        return self._ask(script, 120)["status"] == 0

    def send(self, script, within_s=120):
        """Start a script, and do not wait for its answer."""
        with (self.folder / "commands.log").open("a") as log:
            print(time.strftime("%T"), script, file=log)
        self._agent.sendall(json.dumps({"script": script, "within_s": within_s}).encode() + b"\n")

    def now_s(self):
        self._agent.sendall(b"{}\n")
        return json.loads(self._read(30))["now_s"]

    def wait_for(self, condition, within_s, what):
        """Return the seconds that it took."""
        started_s = self.now_s()
        while True:
            met = condition()
            took_s = self.now_s() - started_s
            expect(took_s <= within_s, f"waited {within_s} s for {what}")
            if met:
                return took_s
            time.sleep(1)

    def wait_until_off(self, within_s):
        try:
            status = self._qemu.wait(within_s * _SLOWEST)
        except subprocess.TimeoutExpired:
            self.pull_plug()
            raise CheckError("the machine stayed on") from None
        expect(status == 0, f"QEMU ended with status {status}")

    def console(self):
        return (self.folder / f"console-{self.boots}.log").read_text(errors="replace")

    def _ask(self, script, within_s):
        self.send(script, within_s)
        return json.loads(self._read(within_s + 10))

    def _read(self, within_s):
        self._agent.settimeout(within_s * _SLOWEST)
        try:
            line = self._answers.readline()
        except OSError:
            line = ""
        if not line:
            self.pull_plug()
            raise CheckError("the guest does not answer")
        return line

    def _listen(self, name):
        path = self.folder / f"{name}.socket"
        path.unlink(missing_ok=True)
        server = socket.create_server(str(path), family=socket.AF_UNIX)
        server.settimeout(30)
        return server

    def _command(self):
        options = f"""
            -accel tcg -icount shift=2 -cpu Nehalem -smp 1 -m 1024 -nic none
            -nodefaults -display none -no-reboot
            -drive file=system.qcow2,if=virtio,cache=unsafe
            -drive file=tree.img,if=virtio,cache=unsafe,format=raw
            -serial file:console-{self.boots}.log
            -monitor unix:monitor.socket
            -device i6300esb
            -device qemu-xhci
            -device virtio-serial
            -chardev socket,id=agent,path=agent.socket -device virtserialport,chardev=agent,name=agent
            -chardev file,id=witness,path=witness.log -device virtserialport,chardev=witness,name=witness
            -chardev socket,id=wire,path=wire.socket,server=on,wait=off -device virtserialport,chardev=wire,name=wire
            -chardev socket,id=adapter,path=wire.socket
        """
        kernel = "-kernel", self._image / "vmlinuz", "-initrd", self._image / "initrd.img", "-append", _KERNEL_OPTIONS
        return ["qemu-system-x86_64", *options.split(), *kernel]
