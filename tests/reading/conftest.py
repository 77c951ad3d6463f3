import re
from dataclasses import dataclass

import pytest

from edged.cli.data import open_series
from edged.cli.main import _parser
from edged.datafiles.series import Series
from edged.site.faults import InputError
from tests.commands.conftest import edged  # noqa: F401
from tests.sites import cabin


@dataclass
class Reading:
    series: Series
    start_utc_s: float
    end_utc_s: float
    notes: str

    @property
    def minutes(self):
        """The length of each row."""
        starts = self.series.starts_utc_s
        return [(end - start) / 60 for start, end in zip(starts, [*starts[1:], self.series.end_utc_s], strict=True)]

    @property
    def loads_w(self):
        return [round(watts, 6) for watts in self.series.loads_w]

    @property
    def pvs_w(self):
        return [round(watts, 6) for watts in self.series.pvs_w]

    @property
    def kwh(self):
        """Of load and of PV."""
        return [
            sum(watts * minutes for watts, minutes in zip(column, self.minutes, strict=True)) / 60_000
            for column in (self.series.loads_w, self.series.pvs_w)
        ]


@pytest.fixture
def read(tmp_path):
    """Open paths, or files with the given contents, as `edged backtest` would for the cabin in Sydney."""
    site = cabin()

    def run(*contents, flags="", site=site, **named):
        paths = []
        for name, content in ({f"data{n}": each for n, each in enumerate(contents, 1)} | named).items():
            if isinstance(content, str | bytes):
                paths.append(tmp_path / f"{name}.csv")
                paths[-1].write_bytes(content.encode() if isinstance(content, str) else content)
            else:
                paths.append(content)
        arguments = _parser().parse_args(["backtest", "cabin", *map(str, paths), *flags.split()])
        *opened, notes = open_series(site, arguments, arguments.days and arguments.days * 86_400)
        return Reading(*opened, "\n".join(notes))

    return run


@pytest.fixture
def refusal(read):
    """Return the error, which must name a file."""

    def run(*contents, **more):
        with pytest.raises(InputError, match=re.escape(".csv")) as caught:
            read(*contents, **more)
        return str(caught.value)

    return run
