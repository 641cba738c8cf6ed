"""The one loop that applies records and commits, whatever carries them."""
