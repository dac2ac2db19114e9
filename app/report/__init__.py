"""report.html: one file that opens offline. docs/report.md describes what it shows."""
