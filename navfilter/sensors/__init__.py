"""The vehicle's sensors, from MAVLink, NMEA and gpsd, live or logged, as sensor messages."""
