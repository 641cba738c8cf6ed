"""From samples to incidents: noticing a change, naming its link, and following it to its end."""
