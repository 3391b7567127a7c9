"""What differs on Windows, as far as it can be shown on any system."""

import errno
import io
from types import SimpleNamespace

import numpy as np
import pytest

from spp_env.feedback import text
from spp_env.render import video


@pytest.mark.parametrize(
    ("system", "line"),
    [
        ("win32", r'spp run C:\maps\a.toml --wind "my wind.csv" --seed 3'),
        ("darwin", r"spp run 'C:\maps\a.toml' --wind 'my wind.csv' --seed 3"),
    ],
)
def test_a_shown_command_is_quoted_for_the_system_s_shell(system, line, monkeypatch):
    monkeypatch.setattr(text, "sys", SimpleNamespace(platform=system))
    words = ("spp", "run", r"C:\maps\a.toml", "--wind", "my wind.csv", "--seed", 3)
    assert text.command_line(*words) == line


def test_an_encoder_that_stops_early_is_left_to_say_why():
    class Pipe(io.BytesIO):
        def write(self, data):
            raise OSError(self.code, "refused")

    frames = [np.zeros((2, 2, 3), np.uint8)]
    for Pipe.code in (errno.EPIPE, errno.EINVAL):
        video._feed(pipe := Pipe(), frames)
        assert pipe.closed
    Pipe.code = errno.ENOMEM
    with pytest.raises(OSError, match="refused"):
        video._feed(Pipe(), frames)
