"""Solutions in the forms that other programs take: NMEA, MAVLink, GPX, KML and GeoJSON."""
