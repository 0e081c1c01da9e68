"""The `meritlag` command: AMPL's NL files in, SOL files out."""
