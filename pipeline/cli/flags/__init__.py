"""A module for each command's flags and each shared group. None imports anything heavy."""
