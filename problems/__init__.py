"""Problems that come with paramsolve: ``bem`` for 3D acoustics and ``fem`` for a 2D benchmark."""
