"""Turns what detection finds into incidents: opening, revising, holding and ending them."""
