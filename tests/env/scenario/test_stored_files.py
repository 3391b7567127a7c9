import io
import random
import zipfile

import numpy as np
import pytest

from spp_env import InputError, load_recording, load_scenario, rollout
from spp_env.feedback import limits
from spp_env.storage.archives import pack_text, write_archive
from spp_env.storage.paths import atomic_path
from spp_env.storage.text import read_text


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    path = tmp_path_factory.mktemp("recording") / "run.npz"
    rollout("demo", lambda seen: np.ones((6, 3)), record=True, max_cycles=5).recording.save(path)
    return path


def test_a_recording_carries_its_scenario(recorded):
    assert load_recording(recorded).scenario == load_scenario("demo")


def test_a_recording_cut_anywhere_is_refused(recorded, tmp_path):
    data, path = recorded.read_bytes(), tmp_path / "cut.npz"
    for length in range(0, len(data), 37):
        path.write_bytes(data[:length])
        with pytest.raises(InputError, match=r"cut\.npz .*cut short"):
            load_recording(path)


def test_a_changed_byte_is_refused_or_harmless(recorded, tmp_path):
    rng, path, whole, refused = random.Random(0), tmp_path / "x.npz", load_recording(recorded), 0
    for _ in range(400):
        data = bytearray(recorded.read_bytes())
        data[rng.randrange(len(data))] ^= rng.randrange(1, 256)
        path.write_bytes(data)
        try:
            np.testing.assert_array_equal(load_recording(path).state, whole.state)
        except InputError:
            refused += 1
    assert refused > 200


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kind": None}, "spp-env did not write it"),
        ({"kind": "plan"}, "is a plan file, not a recording"),
        ({"format_version": 99}, "Upgrade"),
        ({"format_version": 1, "state": None}, "has no 'state'"),
        ({"format_version": 1, "state": np.zeros((6, 5, 3))}, "'state' is float64 of shape"),
        ({"track_wind": None}, "has no 'track_wind'"),
        ({"track_state": np.zeros((5, 3))}, "'track_state' is float64 of shape"),
        ({"track_first_sample": np.full(6, -1)}, "outside its times"),
        ({"track_samples": np.full(6, 2**62)}, "outside its times"),
        ({"violation_spells": np.array([[6, 1, 0, 1]])}, "no such drone"),
        ({"violation_spells": np.array([[0, 3, 0, 1]])}, "no such drone, kind"),
        ({"violation_spells": np.array([[0, 1, 4, 6]])}, "kind or time"),
        ({"time": np.zeros(0)}, "times"),
        ({"time": np.full(6, np.nan)}, "times"),
        ({"time": np.array([{}], object)}, "not a recording file"),
        ({"scenario": pack_text("{")}, "scenario is not JSON"),
        ({"scenario": pack_text("9" * 5000)}, "scenario is not JSON"),
        ({"scenario": pack_text("[]")}, "must be a table"),
        ({"summary": pack_text("3")}, "summary"),
        ({"summary": pack_text("[" * 100_000)}, "summary"),
    ],
)
def test_a_foreign_or_edited_archive_is_refused(recorded, tmp_path, change, message):
    with np.load(recorded) as original:
        arrays = {
            key: value for key, value in (dict(original) | change).items() if value is not None
        }
    np.savez(tmp_path / "x.npz", **arrays)
    with pytest.raises(InputError, match=message):
        load_recording(tmp_path / "x.npz")


@pytest.mark.parametrize("shape", ["(10000000000000,)", "(3,", "(-1, -1)", "(" * 300])
def test_a_lying_array_header_takes_no_memory(tmp_path, shape):
    header = f"{{'descr': '<f8', 'fortran_order': False, 'shape': {shape}}}\n".encode()
    with zipfile.ZipFile(tmp_path / "x.npz", "w") as out:
        out.writestr("time.npy", b"\x93NUMPY\x01\x00" + len(header).to_bytes(2, "little") + header)
    with pytest.raises(InputError, match="damaged"):
        load_recording(tmp_path / "x.npz")


def test_sizes_are_checked_before_reading(recorded, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1000)
    monkeypatch.setattr(limits, "TEXT_BYTES", 1000)
    monkeypatch.setattr(zipfile.ZipFile, "open", lambda *_: io.BytesIO())
    with pytest.raises(InputError, match="unpacks to more than"):
        load_recording(recorded)
    with pytest.raises(InputError, match="larger than the limit"):
        read_text(recorded)
    with pytest.raises(InputError, match="past the limit"):
        write_archive(tmp_path / "x.npz", "plan", 1, {"big": np.zeros(1000)})


def test_text_in_a_code_page_is_refused_by_line(tmp_path):
    (tmp_path / "x.csv").write_bytes("a\nb\ncafé\n".encode("cp1252"))
    with pytest.raises(InputError, match=r"line 3.*UTF-8"):
        read_text(tmp_path / "x.csv")


def test_an_interrupted_write_leaves_the_old_file_alone(tmp_path):
    path = tmp_path / "x.toml"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [(found, found.read_text()) for found in tmp_path.iterdir()] == [(path, "old")]
