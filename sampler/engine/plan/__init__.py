"""Which instrument and zones each note sets off, and which sounds that needs."""
