"""How far each estimate may be from the truth. Draws of the parameters run along axis 0."""
