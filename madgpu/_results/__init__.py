"""What is known of a run: its state, the stopping rule, estimates and exports."""
