"""Methods from the literature that learn nothing: SRP-PHAT, its onset-weighted form, and MUSIC."""
