"""Small sets that are laid out as the field's benchmarks are, each with a talker who moves."""

from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import ShortTimeFFT, get_window
from scipy.spatial.transform import Rotation

from vaessl.core.sphere import pressure

SECONDS, PAUSE_S = 5, (2, 3.5)
TETRAHEDRON_DEG = np.transpose([(45, 35), (-45, -35), (135, -35), (-135, 35)])
ROBOT_M = np.random.default_rng(1).uniform(-0.05, 0.05, (6, 3))


def towards(azimuth_deg, elevation_deg=0):
    azimuth, elevation = np.radians(np.broadcast_arrays(azimuth_deg, elevation_deg))
    way = np.cos(azimuth), np.sin(azimuth), np.tan(elevation)
    return (way * np.cos(elevation)).T


def is_talking(time_s):
    return (time_s < PAUSE_S[0]) | (time_s >= PAUSE_S[1])


def walk_deg(time_s):
    return 150 + 12 * time_s


def talker(rate_hz, seed=0):
    time_s = np.arange(SECONDS * rate_hz) / rate_hz
    syllables = (0.1 + (time_s % 0.19 < 0.09)) * is_talking(time_s)
    return np.random.default_rng(seed).normal(0, 0.1, len(time_s)) * syllables


def recorded(positions_m, ways_at, rate_hz, seed=0, on_a_sphere=False):
    """`ways_at` gives the talker's direction at some times, in the array's frame."""
    stft = ShortTimeFFT(get_window("hann", 512), 256, rate_hz)
    spectra, count = stft.stft(talker(rate_hz, seed)), SECONDS * rate_hz
    along_m = positions_m @ ways_at(stft.t(count).clip(0, SECONDS)).T
    if on_a_sphere:
        radius_m = np.linalg.norm(positions_m[0])
        turns = pressure(2 * np.pi * stft.f * radius_m / 343, along_m / radius_m).swapaxes(1, 2)
    else:
        turns = np.exp(2j * np.pi * along_m[:, None] * stft.f[:, None] / 343)
    audio = stft.istft(spectra * turns, k1=count).T
    return audio + np.random.default_rng(seed + 1).normal(0, 0.001, audio.shape)


def write(path, content, rate_hz=None):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    if rate_hz:
        soundfile.write(path, content, rate_hz)
    else:
        Path(path).write_text(content, "utf-8")


def write_dcase(root, year, kind="mic"):
    """In 2019, an event stood still."""
    rate_hz, name = (48_000, "split1_ir0_ov1_1") if year == 2019 else (24_000, "fold4_room2_mix001")
    name = f"dev-test-sony/{name}" if year > 2020 else name
    frames = [n for n in range(10 * SECONDS) if is_talking(n / 10)]

    def path_deg(time_s):
        return np.where(time_s < 3, 150, -40) if year == 2019 else walk_deg(time_s)

    positions_m = 0.042 * towards(*TETRAHEDRON_DEG)
    audio = recorded(positions_m, lambda t: towards(path_deg(t), 20), rate_hz, on_a_sphere=True)
    write(f"{root}/{kind}_dev/{name}.wav", audio[:, : 2 if kind == "stereo" else 4], rate_hz)
    wrapped = [round((walk_deg(n / 10 + 0.05) + 180) % 360 - 180) for n in frames]
    ending = {2023: "20,150", 2025: "150,0"}.get(year, "20")
    rows = [f"{n},1,0,{deg},{ending}" for n, deg in zip(frames, wrapped, strict=True)]
    if year == 2025:
        rows.insert(0, "frame,class,source,azimuth,distance,onscreen")
    if year == 2019:
        rows = ["sound_event_recording,start_time,end_time,ele,azi,dist"]
        rows += ["speech001.wav,0,2.001,20,150,1", "cough012.wav,3.5,5,20,-40,2"]
    write(f"{root}/metadata_dev/{name}.csv", "\n".join(rows))


def write_realman(root, channels=32):
    rings = [radius * towards(45 * np.arange(8)) for radius in (0.03, 0.06, 0.09)]
    along_x = np.outer([-0.12, 0.12, 0.15], [1, 0, 0])
    along_z = np.outer([0.09, 0.045, -0.045, -0.09], [0, 0, 1])
    positions_m = np.vstack([np.zeros(3), *rings, along_x, along_z])[:channels]
    listed = ",".join(f"{walk_deg(n / 10 + 0.05):.1f}" for n in range(10 * SECONDS))
    kinds = {"static": (lambda t: 0 * t + 300, "300.0"), "moving": (walk_deg, f'"{listed}"')}
    for seed, (kind, (path_deg, cell)) in enumerate(kinds.items()):
        name = f"test/ma_noisy_speech/Office/{kind}/P0001/TEST_{kind[0].upper()}_OFFI_P0001_0001"
        audio = recorded(positions_m, lambda t, of=path_deg: towards(of(t)), 16_000, seed)
        for number, channel in enumerate(audio.T):
            write(f"{root}/{name}_CH{number}.flac", channel, 16_000)
        direct = name.replace("ma_noisy_speech", "dp_speech")
        write(f"{root}/{direct}.flac", talker(16_000, seed), 16_000)
        table = f"filename,real_st,real_ed,angle(°),distance\n{name}.flac,0,80000,{cell},1.5\n"
        write(f"{root}/test/test_{kind}_source_location.csv", table)


def write_locata(root, array="benchmark2", positions_m=ROBOT_M, task=5, rate_hz=48_000):
    """The array turns by 25° a second as it drives, and leans a little. Midnight passes."""
    folder, time_s = f"{root}/dev/task{task}/recording1/{array}", np.arange(120 * SECONDS) / 120

    def poses(at_s):
        turns = Rotation.from_euler("ZX", np.c_[40 + 25 * at_s, 8 + 0 * at_s], degrees=True)
        return [0.1, 0, 1] * np.c_[at_s, at_s, 1 + 0 * at_s], turns

    def source_m(at_s):
        return 2 * towards(walk_deg(at_s)) + [0, 0, 1.5]

    def ways_at(at_s):
        centres_m, turns = poses(at_s)
        ways = turns.inv().apply(source_m(at_s) - centres_m)
        return ways / np.linalg.norm(ways, axis=1, keepdims=True)

    def table(name, at_s, headings=(), *columns):
        second = at_s + 58.25
        clock = np.where(second[:, None] < 60, [2017, 1, 31, 23, 59], [2017, 2, 1, 0, 0])
        rows = np.column_stack([clock, second % 60, *columns])
        lines = ["\t".join(["year\tmonth\tday\thour\tminute\tsecond", *headings])]
        lines += ["\t".join(map("{:.10g}".format, row)) for row in rows]
        write(f"{folder}/{name}.txt", "\n".join(lines))

    write(f"{folder}/audio_array_{array}.wav", recorded(positions_m, ways_at, rate_hz), rate_hz)
    write(f"{folder}/audio_source_talker1.wav", talker(rate_hz), rate_hz)
    table(f"audio_array_timestamps_{array}", np.arange(100) / rate_hz)
    table("required_time", time_s, ["valid_flag"], (time_s < 0.5) | (time_s >= 1))
    centres_m, turns = poses(time_s)
    pose = [*"xyz", *(f"ref_vec_{a}" for a in "xyz")]
    pose += [f"rotation_{row}{column}" for row in "123" for column in "123"]
    turned = turns.apply([0, 1, 0]), turns.as_matrix().reshape(-1, 9)
    microphones = [f"mic{n + 1}_{axis}" for n in range(len(positions_m)) for axis in "xyz"]
    in_room_m = [centres_m + turns.apply(position_m) for position_m in positions_m]
    table(f"position_array_{array}", time_s, pose + microphones, centres_m, *turned, *in_room_m)
    table("position_source_talker1", time_s, pose, source_m(time_s), *turned)
    is_active = is_talking(np.arange(SECONDS * rate_hz) / rate_hz)
    write(f"{folder}/VAD_{array}_talker1.txt", "\n".join(["VAD", *np.where(is_active, "1", "0")]))
    return Path(folder)
