"""One plane of a field on the page: as a map, a section, a profile or a few series."""
