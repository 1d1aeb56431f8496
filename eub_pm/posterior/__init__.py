"""What every engine ends in, and the tables made from it. Draws run along axis 0."""
