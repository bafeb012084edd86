"""Looking up a factor or a tail, and saying what to run when there is none."""
