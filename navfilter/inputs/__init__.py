"""Files and streams, turned into the events that the filter takes."""
