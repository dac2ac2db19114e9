"""The fusion centre: the centre half of each method."""
