"""What every part needs: errors, limits, files, locks, ranks and fingerprints."""
