"""What each NEM company owes, kept current, and the checks and alerts that follow."""
