"""`bank new`: recordings as a playable bank. `folder` leads through the steps."""
