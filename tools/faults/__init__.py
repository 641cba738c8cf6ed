"""The fault run: kills, pauses and restarts every part, and checks that nothing is lost."""
