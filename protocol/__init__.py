"""Messages, their encoding, reliable sessions, links and the byte meter."""
