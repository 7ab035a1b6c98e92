"""The papers' analyses in their offline, zero-phase form: one package for each."""
