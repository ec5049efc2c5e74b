"""Everything that proposes an answer. None of it is trusted: `penalized.check` decides."""
