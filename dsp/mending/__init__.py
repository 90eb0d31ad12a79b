"""Mend a surveillance channel's samples of what a real site adds, before they are correlated.

Each module has a cheap test for its trouble, and the remedy. `dsp.radar.cancelling` sets the order.
"""
