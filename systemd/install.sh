#!/bin/sh
# Install or upgrade edged as a service on 64-bit Raspberry Pi OS, or remove it. Site files and state are always kept.
set -eu
umask 022
usage="Usage: sudo systemd/install.sh [--uninstall] [--root DIR]"
fail() { echo "install.sh: $*" >&2; exit 2; }

root='' uninstall=''
while [ $# -gt 0 ]; do
    case $1 in
        --uninstall) uninstall=yes ;;
        --root) [ -d "${2:-}" ] || fail "--root needs a folder that exists."; root=$(cd "$2" && pwd); shift ;;
        --help) echo "$usage"; exit ;;
        *) fail "$1 is not known. $usage" ;;
    esac
    shift
done
root=${root%/}
checkout=$(cd "$(dirname "$0")/.." && pwd)
home=$root/opt/edged config=$root/etc/edged units=$root/etc/systemd/system link=$root/usr/local/bin/edged
watchdog=$root/etc/systemd/system.conf.d/50-edged-watchdog.conf
[ -n "$root" ] || [ "$(id -u)" = 0 ] || fail "this needs root. $usage"
command -v systemctl >/dev/null || fail "this needs systemd."

# Under --root there is no running systemd to tell.
service() { [ -n "$root" ] || systemctl "$@"; }
# The service starts on the owner's site file, or on its copy of the last one that worked.
has_site() { [ -e "$config/site.toml" ] || [ -e "$root/var/lib/edged/last-site/site.json" ]; }

if [ "$uninstall" ]; then
    if [ -e "$units/edged.service" ]; then
        service stop edged  # first, as the stop leaves the equipment safe
        systemctl --quiet --root="${root:-/}" disable edged
    fi
    [ ! -e "$units/edged-shutdown.service" ] || service stop edged-shutdown
    rm -rf "$units/edged.service" "$units/edged-shutdown.service" "$watchdog" "$link" "$home"
    service daemon-reload
    echo "edged is removed. Nothing now cuts the loads off, and a timed relay will open."
    echo "Your site file is still in $config, and the state in $root/var/lib/edged."
    exit
fi

python=${PYTHON:-python3}
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' || fail "edged needs Python 3.11, as in Bookworm or later."
"$python" -c 'import sys; sys.exit(sys.maxsize < 2**32)' || fail "edged needs the 64-bit OS: its solver has no 32-bit build."

# The new copy is built beside the one that runs, and takes its place only once it has read the site file.
mkdir -p "$home"
new=$(mktemp -d "$home/venv-XXXXXX")
trap '[ "$(readlink "$home/bin")" = "${new##*/}/bin" ] || rm -rf "$new"' EXIT
trap 'exit 130' INT TERM HUP
chmod 755 "$new"
echo "Building edged in $new. This takes some minutes."
"$python" -m venv "$new" || fail "no virtual environment could be made. Try: sudo apt install python3-venv"
"$new/bin/python" -m pip install --quiet --disable-pip-version-check "${checkout}[demo]" ||
    fail "pip failed, so nothing was changed. It needs the internet, and 1 GB free."
check() (
    # The service's own variables may hold its secrets.
    while IFS= read -r line || [ -n "$line" ]; do
        case $line in [A-Za-z_]*=*) export "${line%%=*}=${line#*=}" ;; esac
    done <"$config/environment"
    "$new/bin/edged" check "$config/site.toml" >/dev/null
)

mkdir -p "$config" "$units" "${watchdog%/*}" "${link%/*}"
! has_site || touch "$config/environment"  # a site that is in control stays so
[ -e "$config/environment" ] || (umask 027 && cat >"$config/environment") <<'END'
# With --observe, edged only watches. To hand over control, remove that word and run: sudo systemctl restart edged
EDGED_OPTIONS=--observe
END
[ ! -e "$config/site.toml" ] || check || fail "the site file did not pass, so nothing was changed."

if [ "$(id -u)" = 0 ]; then
    systemd-sysusers --root="${root:-/}" --inline 'u edged - "edged" /var/lib/edged' 'g dialout -' 'm edged dialout' 2>/dev/null ||
        fail "the user edged could not be made."
    chgrp -R "$(awk -F: '$1 == "edged" { print $3 }' "$root/etc/group")" "$config"
    chmod -R g+rX "$config"
fi
chmod 2750 "$config"  # a file made here can be read by the service, and by no other user

service stop edged 2>/dev/null || true
[ -L "$home/bin" ] || rm -rf "${home:?}/bin"
ln -sfnT "${new##*/}/bin" "$home/bin"
ln -sfn /opt/edged/bin/edged "$link"
install -m 644 "$checkout/systemd/edged.service" "$checkout/systemd/edged-shutdown.service" "$units"
install -m 644 "$checkout/systemd/watchdog.conf" "$watchdog"
for old in "$home"/venv-*; do [ "$old" = "$new" ] || rm -rf "$old"; done
systemctl --quiet --root="${root:-/}" enable edged
service daemon-reload  # this also arms the hardware watchdog
[ -n "$root" ] || [ -e /dev/watchdog ] || echo "This machine has no hardware watchdog, so a hung kernel will not reboot."

if has_site; then
    service start edged
    echo "edged is installed, with your site file and state as they were. Next: sudo edged status /etc/edged/site.toml"
else
    echo "edged is installed. It will only observe until you edit $config/environment."
    echo "It waits for a site file. Next: sudo edged init /etc/edged/site.toml"
fi
