"""The guest's disks: a Debian system, which is cached, and the working tree, which is not.

Whatever is slow under emulation is done here in a chroot, at the host's own speed.
"""

import hashlib
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

CHECKOUT = Path(__file__).parents[2]
OLD_COMMIT = "c09361b"  # the image has it installed, to be upgraded

_SUITE = "bookworm"
_PACKAGES = "systemd-sysv,udev,dbus,kmod,e2fsprogs,socat,python3-venv,mosquitto,mosquitto-clients,linux-image-amd64"
# The Pi's watchdog driver is in its kernel, so this one too is there before systemd starts.
_EARLY_MODULES = "virtio_pci virtio_blk virtio_console ext4 crc32c_generic i6300esb"
_PLATFORMS = ["manylinux2014_x86_64", *(f"manylinux_2_{glibc}_x86_64" for glibc in range(17, 37))]

# The installer's PYTHON. Its environments see libraries that are installed and compiled already, which saves minutes.
_SEEDED_PYTHON = """#!/bin/sh
[ "$1 $2" != "-m venv" ] || {
    python3 -m venv --without-pip "$3"
    echo /opt/seed/lib/python3.11/site-packages >"$3/lib/python3.11/site-packages/seed.pth"
    exit
}
exec python3 "$@"
"""
# pip reads this "no" backwards: 0 turns the isolation off.
INSTALL = "PYTHON=/opt/seeded-python PIP_NO_INDEX=1 PIP_NO_BUILD_ISOLATION=0 {tree}/systemd/install.sh"

_AGENT_UNIT = """[Service]
ExecStartPre=mount -o noatime /dev/vdb /srv
ExecStart=/usr/bin/python3 /srv/tests/boot/guest/agent.py
[Install]
WantedBy=multi-user.target
"""
_FILES = {
    "etc/fstab": "/dev/vda / ext4 noatime 0 0\n",
    "etc/hostname": "guest\n",
    "etc/hosts": "127.0.0.1 localhost guest\n",
    "etc/systemd/system/agent.service": _AGENT_UNIT,
    "etc/initramfs-tools/conf.d/small": "MODULES=list\nRESUME=none\n",
    "etc/initramfs-tools/modules": _EARLY_MODULES.replace(" ", "\n") + "\n",
    "opt/seeded-python": _SEEDED_PYTHON,
}
_UNWANTED_UNITS = "getty.target serial-getty@ttyS0 e2scrub_reap timers.target systemd-logind systemd-binfmt"


def system_image(cache):
    """Return a folder with `disk`, `vmlinuz` and `initrd.img`. It is built again when its recipe changes."""
    requirements = _requirements()
    image = cache / f"system-{_digest(Path(__file__).read_text(), *requirements)}"
    if image.exists():
        return image
    building = cache / "building"
    for stale in (*cache.glob("system-*"), *cache.glob("building")):
        shutil.rmtree(stale)
    root = building / "root"
    root.mkdir(parents=True)
    _run("tar", "-xf", _debian(cache), "-C", root)
    print("Building the image.", flush=True)
    _configure(root)
    _seed(root, cache / "wheels", requirements)
    _install_old_commit(root)
    for name in ("vmlinuz", "initrd.img"):
        shutil.copy(next(root.glob(f"boot/{name}-*")), building / name)
    _run("mkfs.ext4", "-q", "-d", root, building / "disk", "3G")
    shutil.rmtree(root)
    return building.rename(image)


def tree_disk(folder):
    """Return a disk of the working tree, with its uncommitted changes."""
    tree, disk = folder / "tree", folder / "tree.img"
    names = _output("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard").split("\0")
    for name in names:
        if (CHECKOUT / name).is_file():
            (tree / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / name, tree / name)
    _run(sys.executable, "-m", "compileall", "-q", *(tree / name for name in ("edged", "drivers", "sim_devices")))
    _run("mkfs.ext4", "-q", "-d", tree, disk, "128M")
    return disk


def _debian(cache):
    archive = cache / f"debian-{_digest(_SUITE, _PACKAGES)}.tar"
    if not archive.exists():
        print("Fetching Debian.", flush=True)
        mirrors = _output("apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian").split()
        if not mirrors:
            sys.exit("apt knows no Debian mirror. Run: apt-get update")
        partial = cache / "partial.tar"
        _run("mmdebstrap", "--quiet", "--variant=apt", f"--include={_PACKAGES}", _SUITE, partial, mirrors[0])
        partial.rename(archive)
    return archive


def _configure(root):
    for name, text in _FILES.items():
        (root / name).write_text(text)
    (root / "opt/seeded-python").chmod(0o755)
    _inside(root, f"systemctl --quiet enable agent && systemctl --quiet mask {_UNWANTED_UNITS}")
    _inside(root, "update-initramfs -u")


def _seed(root, wheels, requirements):
    target = ["--python-version=3.11", "--only-binary=:all:", *(f"--platform={name}" for name in _PLATFORMS)]
    pip = sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"
    _run(*pip, "download", "--dest", wheels, *target, *requirements)
    shutil.copytree(wheels, root / "tmp/wheels")
    (root / "tmp/wheels/list").write_text("\n".join(requirements))
    _inside(root, "python3 -m venv /opt/seed")
    _inside(root, "/opt/seed/bin/pip install --quiet --no-index --find-links /tmp/wheels -r /tmp/wheels/list")
    shutil.rmtree(root / "tmp/wheels")


def _install_old_commit(root):
    _run("git", "archive", "--prefix=old/", "--output", root / "tmp/old.tar", OLD_COMMIT)
    _inside(root, f"tar -xf /tmp/old.tar -C /tmp && {INSTALL.format(tree='/tmp/old')} >/dev/null && rm -r /tmp/old*")


def _requirements():
    """Return what both the working tree and the old commit need, to be built and to run."""
    found = set()
    for text in ((CHECKOUT / "pyproject.toml").read_text(), _output("git", "show", f"{OLD_COMMIT}:pyproject.toml")):
        tables = tomllib.loads(text)
        found.update(tables["build-system"]["requires"])
        found.update(tables["project"]["dependencies"])
        found.update(tables["project"]["optional-dependencies"]["demo"])
    return sorted(found)


def _digest(*texts):
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()[:12]


def _inside(root, script):
    environment = {"PATH": f"/usr/sbin:{os.defpath}", "SYSTEMD_OFFLINE": "1", "LC_ALL": "C.UTF-8"}
    subprocess.run(["chroot", root, "sh", "-ec", script], env=environment, check=True)


def _run(*command):
    subprocess.run(command, cwd=CHECKOUT, check=True, stdout=subprocess.DEVNULL)


def _output(*command):
    return subprocess.check_output(command, cwd=CHECKOUT, text=True)
