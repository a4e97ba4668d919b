"""What is simulated: the scenario, its demand plan and its SUMO files."""
