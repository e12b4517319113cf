"""Models: stores of water joined by conductances, on one interface."""
