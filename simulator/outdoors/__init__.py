"""The departures from a smooth path and a steady clock that scenario.Outdoors gives sizes to."""
