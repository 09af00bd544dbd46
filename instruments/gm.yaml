instruments: {}
