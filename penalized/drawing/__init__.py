"""Pictures of plain records. Results hand theirs down, and `penalized.plots` is the way in."""
