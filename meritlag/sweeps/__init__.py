"""Many solves of one problem, for any front door."""
