"""`python -m platoonlab`."""

from platoonlab.cli.app import main

main()
