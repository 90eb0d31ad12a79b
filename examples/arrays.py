"""From two NumPy arrays to a plotted map and tracks. It writes into the current folder."""

import matplotlib.pyplot as plt
import numpy as np

import commensal

rate_hz, frequency_hz, seconds = 200e3, 98.8e6, 12
wavelength_m, metres_per_sample = 299_792_458 / frequency_hz, 299_792_458 / rate_hz
n = int(rate_hz)  # one second is one interval

# Stand-ins for your own samples: a direct signal, a hill, two aircraft and noise.
rng = np.random.default_rng(0)
reference, noise = rng.normal(size=(2, seconds, n, 2)) @ [1, 1j]
surveillance = 100 * reference + 10 * np.roll(reference, 9, axis=1) + noise
time_s = np.arange(seconds * n).reshape(seconds, n) / rate_hz
for start_m, speed_mps, acceleration_mps2 in [(60e3, -240, 3), (110e3, 150, 2)]:
    range_m = start_m + speed_mps * time_s + acceleration_mps2 * time_s**2 / 2
    delays = range_m[:, [n // 2]] / metres_per_sample
    late = np.fft.ifft(np.fft.fft(reference) * np.exp(-2j * np.pi * np.fft.fftfreq(n) * delays))
    surveillance += 0.04 * late * np.exp(-2j * np.pi * range_m / wavelength_m)

# One interval, step by step.
clean = commensal.cancel_clutter(reference[-1], surveillance[-1], rate_hz, clutter_range_m=40e3)
found = commensal.cross_ambiguity(reference[-1], clean, rate_hz, max_range_m=150e3)
print(f"{len(commensal.cfar(found, pfa=1e-7))} cells stand above the noise")

# Every interval, through the whole chain and a tracker.
tracker = commensal.RangeDopplerTracker(frequency_hz, cpi_s=1)
for second in range(seconds):
    rows = commensal.detect(reference[second], surveillance[second], rate_hz, frequency_hz)
    tracker.update(second + 0.5, rows)

axes = found.plot()
for number, rows in tracker.tracks().items():
    axes.plot(rows["range_m"] / 1e3, rows["doppler_hz"], color="red", linewidth=1)
    print(f"track {number}: {rows['range_m'][-1] / 1e3:.0f} km, {rows['doppler_hz'][-1]:+.0f} Hz")
plt.savefig("arrays.png")
