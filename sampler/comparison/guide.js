// The part of the comparison page that teaches: a sentence and a diagram for each method, and for each trial.

// The diagrams are SVG, 200 wide and 72 high. Each shows what goes in above, and what comes out below.
const line = (points, style = "") => `<polyline class="${style}" points="${points.join(" ")}"/>`;
const steps = (count, make) => Array.from({ length: count }, (_, n) => make(n));
const wave = (from, to, y, phaseAt) =>
  line(steps(2 * (to - from) + 1, (n) => [from + n / 2, y - 7 * Math.sin(phaseAt(from + n / 2))]), "signal");
const frame = (x, width, y) => line(steps(17, (n) => [x + (n * width) / 16, y - 24 * Math.sin((Math.PI * n) / 16) ** 2]), "faint");
const word = (x, y, text) => `<text x="${x}" y="${y}">${text}</text>`;
const arrow = (x, y, angle, size = 9) =>
  `<path class="signal" transform="translate(${x} ${y}) rotate(${angle})" d="M0 0H${size}m-3 -3l3 3l-3 3"/>`;

// Four frames are read close together and written further apart. Each seam jumps in phase by `jump`.
function overlapAdd(jump) {
  const frames = steps(4, (n) => frame(4 + 22 * n, 76, 28) + frame(4 + 38 * n, 76, 68));
  const phaseAt = (x) => x / 2.6 + jump * Math.min(Math.max(Math.floor((x - 23) / 38), 0), 3);
  return frames.join("") + wave(4, 146, 19, (x) => x / 2.6) + wave(4, 194, 59, phaseAt);
}

// Two spectral peaks, with an arrow for the phase of each frequency bin.
function phases(locked) {
  const peak = (x) => line(steps(41, (n) => [x - 40 + 2 * n, 42 - 36 * Math.exp(-(((n - 20) / 8) ** 2))]), "faint");
  const bins = (x, angle) => steps(5, (n) => arrow(x + 17 * (n - 2), 58, locked ? angle : angle + 137 * (n - 2), 11)).join("");
  return peak(52) + peak(148) + bins(52, -60) + bins(148, -130);
}

const partials = (x, y, width) => steps(3, (n) => line([[x, y + 9 * n], [x + width, y + 9 * n]], "signal")).join("");
const hits = (x, y, gap) => steps(2, (n) => line([[x + gap * n, y], [x + gap * n, y + 28]], "other")).join("");
const bands = (x, lit) => steps(7, (n) => line([[x, 66 - 10 * n], [x + 70, 66 - 10 * n]], lit.includes(n) ? "signal" : "faint")).join("");

// For each method: its full name, what it does, what to listen for, and its diagram.
const METHODS = {
  ola: ["Overlap-add", "Cuts the sound into short frames, and adds them up again further apart or closer together.",
    "a buzz or a wrong pitch, since the waves do not line up where frames meet.", overlapAdd(2.2)],
  wsola: ["Waveform-similarity overlap-add", "Adds up short frames as ola does, but first moves each to where its waveform best continues the last.",
    "flutter in bells, pianos and sections, whose partials share no period, and stutter in noise.", overlapAdd(0)],
  "pv-plain": ["Plain phase vocoder", "Takes each frame's spectrum, and turns the phase of every frequency bin on its own so that it runs on smoothly.",
    "a hollow, distant tone and soft attacks, since the bins of one partial drift apart.", phases(false)],
  pv: ["Phase-locked vocoder", "Turns the bins around each spectral peak together, so that every partial keeps its shape.",
    "breath, bow noise and cymbals that start to ring when they are made much longer.", phases(true)],
  hpss: ["Harmonic-percussive separation", "Splits off the hits and sends them through ola, and sends the rest through pv.",
    "a sharper attack than with pv. A note with no hit in it comes out the same.",
    partials(4, 27, 56) + hits(14, 22, 28) + arrow(68, 30, -25, 24) + arrow(68, 42, 25, 24) +
      word(98, 20, "pv") + partials(122, 7, 74) + word(98, 59, "ola") + hits(134, 41, 40)],
  wavelet: ["Wavelet pitch shift", "Moves the sound between bands a quarter of a semitone apart. It cannot change a length, and leaves that to auto.",
    "a blurred attack, and vibrato that turns into a wavering level.", bands(4, [0, 2, 3]) + arrow(84, 46, -32, 38) + bands(126, [2, 4, 5])],
  auto: ["Automatic choice", "Chooses ola, wsola, pv or hpss for each note, from the recording and the amount of stretch.",
    "the faults of the method that it chose.",
    wave(4, 70, 36, (x) => x / 2.6) + steps(3, (n) => arrow(82, 30 + 6 * n, 22 * (n - 1), 46) + word(136, 17 + 23 * n, ["ola", "wsola", "pv"][n])).join("")],
  none: ["Resampling alone", "Plays the recording faster or slower, as a tape or an ordinary sampler would.",
    "an attack and a vibrato that speed up with the pitch, or a longer note that drops in pitch.",
    wave(4, 194, 19, (x) => x / 4) + wave(4, 99, 59, (x) => x / 2)],
};
const guideTo = (method) => METHODS[method.split(":")[0].replace("wavelet-plain", "wavelet")];

// For each kind of trial: its tab, what it plays, and the caption of the picture that the options are set beside.
const TRIALS = {
  transpose: ["Transpose", "Recordings are resampled up or down by the semitones shown, and TSM gives them their timing back.", "The ideal"],
  lengthen: ["Lengthen", "TSM makes the start of each recording two or four times as long. A bank does this only with fit: stretch.", "The ideal"],
  shorten: ["Shorten", "TSM makes the start of each recording a half or a quarter as long. A bank does this only with fit: stretch.", "The ideal"],
  song: ["In the song", "A few seconds of this part, alone and without effects.", "The bank's own method"],
  fits: ["A long note", "One key is held for 8 seconds. The fit sustain keeps the attack and the vibrato at their own speed, and splices or " +
    "loops the middle. The fit stretch slows the whole recording down by TSM.", "sustain"],
  formants: ["Formants", "Each key is played from a neighbouring recording. The amount of formants is how much of the timbre stays " +
    "in place as the pitch moves.", "The real notes"],
};

// Add a card for each of these methods to `parent`.
function showGuide(parent, methods) {
  for (const [method, guide] of Object.entries(METHODS)) {
    if (!methods.some((tried) => guideTo(tried) === guide)) continue;
    const [title, does, listenFor, diagram] = guide;
    const card = add(parent, "div");
    add(add(card, "h3", `${method} `), "span", title, "muted");
    card.insertAdjacentHTML("beforeend", `<svg viewBox="0 0 200 72" role="img" aria-label="A diagram of ${method}">${diagram}</svg>`);
    add(card, "p", does);
    add(card, "p", `Listen for ${listenFor}`, "muted");
  }
}
