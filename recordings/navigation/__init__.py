"""Where an observer was and which way it faced, from GPX, NMEA 0183 or CSV."""

from recordings.navigation.log import NavigationLog, Places
from recordings.navigation.reading import read_navigation

__all__ = ["NavigationLog", "Places", "read_navigation"]
