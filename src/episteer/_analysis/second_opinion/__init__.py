"""Each headline again, by a route that shares no compiled code and no derivatives with the first."""
