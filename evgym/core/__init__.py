"""What every other part uses: errors, settings, the clock, text, seeds, storage, compiling and the registry."""
