"""What each link and path measured, in intervals that last a year."""
