"""Runs the host's shell commands in the guest: a line of JSON in, and a line of JSON out."""

import json
import os
import subprocess
import tempfile
import time
from pathlib import Path

PORT = Path("/dev/virtio-ports/agent")


def answer(request):
    """With no script, tell the time."""
    if "script" not in request:
        return {"now_s": time.monotonic()}
    # A file, since a process that is left behind would hold a pipe open.
    with tempfile.TemporaryFile(dir="/run") as output:
        command = ["timeout", "--kill-after=5", str(request["within_s"]), "sh", "-ec", request["script"]]
        status = subprocess.call(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
        output.seek(0)
        return {"status": status, "output": output.read().decode(errors="replace")}


def main():
    while not PORT.exists():
        time.sleep(0.2)
    port = os.open(PORT, os.O_RDWR)  # it can be opened only once
    with os.fdopen(port, "r") as requests, os.fdopen(os.dup(port), "w") as answers:
        print("ready", file=answers, flush=True)
        for line in requests:
            print(json.dumps(answer(json.loads(line))), file=answers, flush=True)


if __name__ == "__main__":
    main()
