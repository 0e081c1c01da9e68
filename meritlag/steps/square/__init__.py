"""As many equalities as variables."""
