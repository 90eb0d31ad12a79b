"""Locate a transmitter from four hand-held bearings. It writes into the current folder."""

from pathlib import Path

import commensal

Path("fox.csv").write_text(
    """time_s,observer_east_m,observer_north_m,bearing_deg,sigma_deg
0,0,0,36,3
300,1000,0,334,3
600,1400,900,262,3
900,100,1300,136,3
"""
)
run = commensal.locate("fox.csv", "fox-run", filter="fix", force=True)

for target in run.targets().values():
    fix = target.states[-1]
    print(f"east {fix['east_m']:.0f} m, north {fix['north_m']:.0f} m")
    print(*target.findings, sep="\n")
