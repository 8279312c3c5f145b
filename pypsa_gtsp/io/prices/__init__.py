"""Published hourly prices."""
