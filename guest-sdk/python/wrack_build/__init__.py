"""The steps of a build, which run on the developer's machine with its Python."""
