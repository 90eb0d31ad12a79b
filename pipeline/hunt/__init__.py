"""A live hunt: bearings and positions as they come, to a run and a fix that keeps up with them."""
