"""Many runs at once: sweeps, sensitivity and the devices that carry them."""
