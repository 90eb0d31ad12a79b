"""Taking bearings: speed against real time and against one FFT pass, and error against the bound.

python benchmarks/bearings.py
"""

import time

import numpy as np
import scipy.fft

from dsp.direction import steering
from dsp.direction.covariance import METHODS, find_direction
from dsp.direction.isolation import isolate
from pipeline.sources.antennas import element_positions

LAYOUTS = {
    "ring of 5": element_positions("ring:0.35", 5),
    "line of 4": element_positions("line:0.5", 4),
}
RATE_HZ, COUNT, TRIALS = 16_000, 4000, 500
RNG = np.random.default_rng(0)


def noise(*shape: int) -> np.ndarray:
    return RNG.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * 0.5**0.5


def waveform(kind: str) -> np.ndarray:
    time_s = np.arange(COUNT) / RATE_HZ
    tone = np.exp(2j * np.pi * RNG.uniform(-7e3, 7e3) * time_s)
    pulse = tone * (abs(time_s - RNG.uniform(0.03, 0.2)) < 0.01)
    return {"noise": noise(COUNT), "tone": tone, "20 ms pulse": pulse}[kind]


def accuracy(positions: np.ndarray, kind: str, span_rad: float) -> str:
    """RMS error at 10 dB over the Cramér-Rao bound and over sigma, for each method."""
    ratios = []
    for bearing in RNG.uniform(-span_rad, span_rad, TRIALS):
        wave = 10**0.5 * waveform(kind)
        samples = np.outer(steering(positions, bearing, 1.0), wave) + noise(len(positions), COUNT)
        signal = isolate(samples.astype(np.complex64), RATE_HZ)
        slopes = 2 * np.pi * positions @ [np.cos(bearing), -np.sin(bearing)]
        bound = (2 * np.sum(abs(wave) ** 2) * len(slopes) * slopes.var()) ** -0.5
        for method in METHODS:
            found = find_direction(
                signal.covariance, signal.n_snapshots, positions, 1, method=method
            )
            error = np.angle(np.exp(1j * (found.bearing_rad - bearing)))
            ratios.append([error / bound, error / found.sigma_rad])
    rms = np.sqrt(np.mean(np.reshape(ratios, (TRIALS, len(METHODS), 2)) ** 2, axis=0))
    return "  ".join(f"{m} {a:.2f} ({b:.2f})" for m, (a, b) in zip(METHODS, rms, strict=True))


def cpu_seconds(work) -> float:
    times = []
    for _ in range(4):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    print(f"RMS error over the bound (and over sigma) at 10 dB, {TRIALS} simulated intervals each")
    for name, positions in LAYOUTS.items():
        for kind in ("noise", "tone", "20 ms pulse"):
            print(
                f"  {name}, {kind:12}", accuracy(positions, kind, 1.05 if "line" in name else np.pi)
            )
    second = noise(5, 2_400_000)
    one_pass = cpu_seconds(lambda: scipy.fft.fft(second[:, : 292 * 8192].reshape(5, -1, 8192)))
    print("One second of 5 channels at 2.4 MS/s, on one core")
    for name, band_hz in (("whole band", None), ("12.5 kHz", (0.0, 12.5e3))):
        taken = cpu_seconds(lambda band_hz=band_hz: isolate(second, 2.4e6, band_hz))
        print(f"  {name:11} {1 / taken:.1f} times real time, {taken / one_pass:.1f} FFT passes")


if __name__ == "__main__":
    main()
