"""Files to models, with located errors."""
