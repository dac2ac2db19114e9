"""The mathematics: arrays in, arrays out. No files, sockets or clocks."""
