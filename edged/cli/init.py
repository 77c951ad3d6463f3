"""edged init"""

import argparse
import os
import shlex
import sys
import textwrap
from pathlib import Path

from edged.cli.questions import QUESTIONS, Answers, Question
from edged.cli.starter import starter
from edged.commissioning.equipment import place_doubts
from edged.daemon.equipment.wiring import load_wired
from edged.site.faults import InputError
from edged.site.keys import BadValueError

_UNSWITCHED = (
    "Before edged takes control, wire the Pi, any gateway and the network straight to the battery, through a fuse. "
    "Behind a switch, a cutoff would stop what has to undo it."
)


def main(arguments: argparse.Namespace) -> int:
    path: Path = arguments.file
    if os.path.lexists(path):
        raise InputError(f"{path} exists already, and is left as it is. Edit it, or name another file.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: cannot write in {path.parent}. Choose another place, or use sudo.")
    answers = _answers({each.key: typed for each in QUESTIONS if (typed := getattr(arguments, each.key)) is not None})
    _write(path, starter(answers), private=answers["token"])
    print(f"Wrote {path}. Its panels' tilt and bearing are guesses, so read it through.")
    if answers["token"]:
        print(
            "To switch loads, the page asks for a token: a password. It is on the file's line that starts with token."
        )
    if not answers["unswitched"]:
        print(textwrap.fill(_UNSWITCHED, 100))
    site, _ = load_wired(path)  # answers may not fit together; the file stays, so that none is typed again
    for doubt in place_doubts(site):
        print(textwrap.fill(doubt, 100))
    print(f"Next: edged check {shlex.quote(str(path))}")
    return 0


def _answers(flags: dict[str, str]) -> Answers:
    """With any flag given, the rest take their defaults, and only what has none is asked for, on a terminal."""
    answers: Answers = {}
    missing = []
    for question in QUESTIONS:
        default = question.default(answers) if question.default else None
        if (typed := flags.get(question.key, default if flags else None)) is not None:
            answers[question.key] = _read(question, typed)
        elif flags and not sys.stdin.isatty():
            missing.append(question.flag)
        else:
            answers[question.key] = _ask(question, default)
    if missing:
        raise InputError(f"These have no default: {', '.join(missing)}. Give them, or give no flag and be asked.")
    return answers


def _read(question: Question, typed: str) -> object:
    try:
        return question.read(typed.strip())
    except BadValueError as bad:
        raise InputError(f"{question.flag}: {bad.problem} {bad.mend}") from None


def _ask(question: Question, default: str | None) -> object:
    prompt = textwrap.fill(f"{question.text}?{f' [{default}]' if default else ''}", 100, break_on_hyphens=False)
    while True:
        print(prompt, end=" ", file=sys.stderr, flush=True)
        line = sys.stdin.buffer.readline(1024).decode("utf-8-sig", "replace")
        if not line and default is None:
            raise InputError(f"There was no answer for {question.flag}, so nothing was written.")
        try:
            return _read(question, line.strip() or default or "")
        except InputError as error:
            if not sys.stdin.isatty():  # each later line would answer the wrong question
                raise
            print(f"  {str(error).partition(': ')[2]}", file=sys.stderr)


def _write(path: Path, text: str, *, private: bool) -> None:
    try:
        path.touch(0o640 if private else 0o644, exist_ok=False)
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}. Choose another place.") from None
