"""`bank new`: turn recordings into a playable bank. The module `folder` runs the steps in order."""
