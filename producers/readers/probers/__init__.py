"""What probing tools print, with a module for each tool."""
