"""What a user might write or pick in place of sak. Each module is a whole program."""
