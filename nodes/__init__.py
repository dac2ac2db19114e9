"""The local processor: the node half of each method."""
