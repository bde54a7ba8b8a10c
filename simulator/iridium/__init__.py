"""Iridium's ring alerts: which reach a station, and what its receiver or its radio makes of them."""
