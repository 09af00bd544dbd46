"""From the voices to the finished audio: mixer, effects, master and report."""
