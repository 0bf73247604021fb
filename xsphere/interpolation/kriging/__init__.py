"""Kriging: `method` chooses between solving with all stations (`dense`) and with neighbours (`local`)."""
