"""The engine for series and fields: any points in few inputs, in linear time."""
