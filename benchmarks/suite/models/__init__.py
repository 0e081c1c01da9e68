"""The models behind the sets `flowsheets` and `trajectories`, in physical units."""
