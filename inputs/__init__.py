"""Scenarios, tables of readings, time alignment and the simulator."""
