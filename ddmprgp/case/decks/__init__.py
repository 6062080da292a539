"""A whole CalculiX or Abaqus deck as a case. `translation.py` is the way in."""
