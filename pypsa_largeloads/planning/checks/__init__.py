"""The checks of the loop. Each tests a solution, and adds rows or days if it fails."""
