"""What surrounds a live centre: its files, its published estimates and its page."""
