"""Analysis of recorded notes from their audio alone: where they are, their pitch, and which sound alike.

`bank new` and `bank check` both use it, so that they judge a recording in the same way.
"""
