"""The fast back end: cells side by side in the CPU's vector lanes."""
