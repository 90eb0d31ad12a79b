"""Track the detections of another front end. It writes into the current folder."""

import numpy as np

import commensal

rng, carrier_hz = np.random.default_rng(0), 98.8e6
time_s = np.arange(60.0)
range_m = 80e3 - 200 * time_s + rng.normal(0, 300, 60)
doppler_hz = 200 * carrier_hz / 299_792_458 + rng.normal(0, 0.1, 60)
aircraft = np.c_[time_s, range_m, doppler_hz]
clutter = np.c_[np.repeat(time_s, 5), rng.uniform(0, 200e3, 300), rng.uniform(-150, 150, 300)]
header = "time_s,range_m,doppler_hz"
np.savetxt("plots.csv", np.r_[aircraft, clutter], delimiter=",", header=header, comments="")

run = commensal.track("plots.csv", "plots-run", frequency=carrier_hz, force=True)

for number, rows in run.tracks().items():
    print(f"track {number}: {len(rows)} scans, ending at {rows['range_m'][-1] / 1e3:.0f} km")
