"""Random models, each judged by an oracle that shares no code with episteer. `make trial` runs them."""
