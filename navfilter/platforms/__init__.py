"""What a car or an aircraft knows of its own motion: constraints, standstill, wheel speed and airspeed."""
