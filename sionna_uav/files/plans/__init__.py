"""Mission plans: a list of MAVLink commands, and the route that they fly."""
