"""Read files as people save them, into plain frames. Nothing here knows of a study."""
