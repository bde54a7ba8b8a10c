"""The STAN filter: one vehicle, its receivers and the satellites, estimated together."""
