"""What the reproduction's report and a study's have in common."""
