# A small bank to copy. Its samples are synthetic: make_samples.py writes them.
#   sampler render songs/lantern.mid --bank instruments/example/bank.yaml
format: 1
instruments:
  reed:                       # with no program, it plays whatever the others leave
    tsm: wsola
    fit: sustain              # 1.6 s of recording makes a note of any length
    gain_db: -6
    samples:
      - {file: synthetic-reed-a3.flac, root: A3}
      - {file: synthetic-reed-a4.flac, root: A4}

  pluck:
    program: [0-7, 24-39, harp]
    tsm: pv
    fit: decay                # the same decay at every pitch
    envelope: {release_s: 0.8}
    samples:
      - {file: synthetic-pluck-a2.flac, root: A2}

  kit:
    drums: true
    samples:
      - {file: synthetic-kick.flac, key: [35, 36]}
      - {file: synthetic-snare-1.flac, key: [37, 38, 40], gain_db: -3}   # these two take turns
      - {file: synthetic-snare-2.flac, key: [37, 38, 40], gain_db: -3}
      - {file: synthetic-hat-closed.flac, key: [42, 44], gain_db: -9, pan: 0.3, choke: hat}
      - {file: synthetic-hat-open.flac, key: [46, 49, 51], gain_db: -11, pan: 0.3, choke: hat}
