const say = (text) => (byId("status").textContent = text);
const signed = (value, unit) => (value ? `${value > 0 ? "+" : "−"}${Math.abs(value)} ${unit}` : "");
const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
const span = ([low, high], name = String) => (low === high ? name(low) : `${name(low)}–${name(high)}`);
const phrase = (parts) => parts.filter(Boolean).join(" · ");
const keySpan = ([low, high]) =>
  low ? (high < 127 ? span([low, high], noteName) : `from ${noteName(low)} up`) : high < 127 ? `up to ${noteName(high)}` : "every key";
const hue = (recording) => (137.5 * recording) % 360; // steps of the golden angle give neighbours distinct colours
let synth;
let marks = []; // pairs of an element and the zones that highlight it while they sound

const keyboard = new Keyboard({
  press(key, velocity) {
    const names = synth.press(key, velocity).map((zone) => synth.instrument.recordings[zone.recording].name);
    const sound = synth.switches.has(key) ? "a key switch" : [...new Set(names)].join(" + ") || "no recording plays it";
    say(`${noteName(key)} at velocity ${velocity}: ${sound}`);
  },
  lift: (key) => synth.lift(key),
  setPedal: (down) => synth.setPedal(down),
  bend: (cents) => synth.bend(cents),
  silence: () => synth.silence(),
});

// Highlight the zones, cards and keys that are sounding, and show the state of the pedal.
function showSounding() {
  const zones = new Set([...synth.voices].filter((voice) => !voice.fading).map((voice) => voice.zone));
  for (const [element, own] of marks) element.classList.toggle("sounding", own.some((zone) => zones.has(zone)));
  for (const [key, element] of keyboard.keys) element.classList.toggle("down", synth.held.has(key) || key === synth.switch);
  byId("pedal").ariaPressed = synth.pedal;
}

// Return inclusive [low, high] ranges in order, with those that touch or overlap merged.
function mergeRanges(ranges) {
  const result = [];
  for (const [low, high] of ranges.toSorted(([a], [b]) => a - b)) {
    if (low <= result.at(-1)?.[1] + 1) result.at(-1)[1] = Math.max(high, result.at(-1)[1]);
    else result.push([low, high]);
  }
  return result;
}

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) groups.set(keyOf(item), [...(groups.get(keyOf(item)) ?? []), item]);
  return groups;
}

// Draw a keyboard that covers the roots and the key switches, and an octave more each way if the zones reach
// that far.
function drawKeyboard({ zones, notes, recordings }) {
  const roots = zones.map((zone) => Math.min(Math.max(Math.round(recordings[zone.recording].root ?? 60), zone.keys[0]), zone.keys[1]));
  const reach = zones.flatMap((zone, n) => [Math.max(zone.keys[0], roots[n] - 12), Math.min(zone.keys[1], roots[n] + 12)]);
  const ends = [...reach, ...synth.switches].sort((a, b) => a - b);
  const octave = (key) => key - (key % 12);
  const low = Math.min(octave(ends[0]) + (ends[0] % 12 < 5 ? 0 : 5), 96); // a C or an F
  const high = Math.min(Math.max(octave(ends.at(-1) + 7) + 4, octave(low) + 28), 127); // an E
  const home = octave(roots.sort((a, b) => a - b)[(roots.length - 1) >> 1]);
  const kindOf = (key) => (synth.switches.has(key) ? "switch" : notes.some((note) => within(key, note.keys)) ? "" : "dead");
  keyboard.draw(low, high, home < low ? home + 12 : home, kindOf);
}

// Group zones into the boxes that are drawn above the keyboard. The zones of a round robin share a box, and
// so do zones that play one recording at adjacent velocities.
function boxesOf(zones) {
  const cells = [...groupBy(zones, (zone) => `${zone.keys} ${zone.velocities}`).values()];
  return [...groupBy(cells, (cell) => `${cell[0].keys} ${cell.map((zone) => zone.recording)}`).values()].flatMap((column) =>
    mergeRanges(column.map(([zone]) => zone.velocities)).map((velocities) => ({
      keys: column[0][0].keys,
      velocities,
      zones: column.flat().filter((zone) => within(zone.velocities[0], velocities)),
    })),
  );
}

// Draw the zones above the keyboard. Zones that sound together, or in place of each other, go in separate
// rows.
function drawZones({ zones, recordings }) {
  const title = ({ layer, switches, release }) =>
    phrase([layer && `layer ${layer}`, switches.length && `switch ${switches.map(noteName).join(", ")}`, release && "at note-off"]);
  const overlap = (a, b) => ["keys", "velocities"].every((of) => a[of][0] <= b[of][1] && b[of][0] <= a[of][1]);
  byId("lanes").replaceChildren();
  for (const [name, members] of groupBy(zones, title)) {
    const lanes = [];
    for (const box of boxesOf(members)) {
      const free = lanes.find((lane) => !lane.some((other) => overlap(other, box)));
      if (free) free.push(box);
      else lanes.push([box]);
    }
    for (const boxes of lanes) {
      const lane = addFromTemplate(byId("lanes"), "lane");
      const layers = new Set(boxes.map((box) => box.velocities[0])).size;
      const tall = boxes.some((box) => recordings[box.zones[0].recording].root === null && box.keys[1] - box.keys[0] < 12);
      lane.find("h3").textContent = phrase([name, layers > 1 && "louder layers lie higher"]);
      lane.style.setProperty("--height", `${Math.max(Math.min(2.4 * layers, 10), tall ? 7 : 0)}rem`);
      for (const box of boxes) drawZone(lane.find(".zones"), box, recordings);
    }
  }
}

// Return a recording's name without its extension, and without the words that all the names begin with.
function shortName(name, recordings) {
  const starts = [...name.matchAll(/[-_ ]/g)].map((match) => name.slice(0, match.index + 1));
  const shared = starts.findLast((start) => recordings.every((other) => other.name.startsWith(start))) ?? "";
  return name.slice(recordings.length > 1 ? shared.length : 0).replace(/\.\w+$/, "");
}

// Draw one box of zones over its keys and velocities, with its root marked.
function drawZone(parent, { keys, velocities, zones }, recordings) {
  const takes = [...new Set(zones.map((zone) => recordings[zone.recording]))];
  const { root, name, card } = takes[0];
  const element = add(parent, "button", "", "zone");
  const width = keyboard.place(element, keys[0], keys[1] + 1);
  Object.assign(element, { tabIndex: -1, hidden: width <= 0, onclick: () => card.find(".play").focus() });
  element.title = `${takes.map((take) => take.name).join(", ")}\n${keySpan(keys)}, velocities ${span(velocities)}`;
  element.style.cssText += `--hue: ${hue(zones[0].recording)}; bottom: ${percent((velocities[0] - 1) / 127)}; height: ${percent((velocities[1] + 1 - velocities[0]) / 127)}`;
  element.classList.toggle("named", root === null);
  element.classList.toggle("has-warning", takes.some((take) => take.doubts.length));
  const label = root === null ? shortName(name, recordings) : noteName(Math.round(root));
  add(element, "span", takes.length > 1 ? `${label} ×${takes.length}` : label);
  if (root !== null) {
    const left = (Math.round(root) - Math.max(keys[0], keyboard.low)) / width;
    Object.assign(add(element, "i").style, { left: percent(left), width: percent(1 / width) });
  }
  marks.push([element, zones]);
}

// Draw a recording's card: its ranges, root, waveform, segments, warnings and play button.
function drawRecording(recording, number, zones) {
  const card = (recording.card = addFromTemplate(byId("recordings"), "recording"));
  const [from, to] = recording.span_s;
  const ranges = (of, text) => mergeRanges(zones.map((zone) => zone[of])).map((range) => text(range)).join(", ");
  const velocities = ranges("velocities", span);
  card.style.setProperty("--hue", hue(number));
  card.find("h3").textContent = recording.name;
  card.find(".title p").textContent = phrase([
    ranges("keys", keySpan),
    velocities !== "1–127" && `velocity ${velocities}`,
    zones[0].turn[1] > 1 && `take ${zones[0].turn[0] + 1} of ${zones[0].turn[1]}`,
    signed(recording.gain_db, "dB"),
  ]);
  card.find(".root strong").textContent = recording.root === null ? "" : noteName(Math.round(recording.root));
  card.find(".root span").textContent = signed(recording.tune_cents, "cents");
  drawWaveform(card, recording);

  const shade = (kind, start, end) => {
    if (start >= end) return;
    const { style } = add(card.find(".wave"), "div", "", `part ${kind}`);
    Object.assign(style, { left: percent((start - from) / (to - from)), width: percent((end - start) / (to - from)) });
  };
  shade("unplayed", from, recording.parts[0]?.[1] ?? from);
  for (const [name, start, end] of recording.parts) {
    const entry = add(card.find(".parts"), "span");
    shade(name, start, end);
    add(entry, "i", "", name);
    entry.append(start < 0.005 ? name : `${name} at ${start.toFixed(2)} s`);
  }
  shade("unplayed", recording.parts.at(-1)?.[2] ?? to, to);
  for (const text of recording.doubts) add(card, "p", text[0].toUpperCase() + text.slice(1), "warning");
  marks.push([card, zones]);
}

// Draw the waveform and the time axis of a recording or a take, and let the card's button play it.
function drawWaveform(card, clip) {
  card.find("polygon").setAttribute("points", clip.outline);
  drawAxis(card.find(".axis"), timeTicks(...clip.span_s, "s"));
  const playhead = card.find(".playhead");
  const player = new Player([clip], card.find(".play"), {
    onmove: (share) => Object.assign(playhead, { hidden: !share || share >= 1 }).style.setProperty("left", percent(share)),
  });
  card.find(".wave").onclick = ({ clientX, currentTarget }) => {
    const { left, width } = currentTarget.getBoundingClientRect();
    player.seek((clientX - left) / width);
    player.play();
  };
}

// Draw a whole take, with a mark over each recording that is cut from it.
function drawTake(take, { recordings, zones }) {
  const card = addFromTemplate(byId("takes"), "take");
  card.find("h3").textContent = take.name;
  card.find(".title p").textContent = `The whole take, with ${plural(take.cuts.length, "cut")}`;
  drawWaveform(card, take);
  for (const [number, [start, end]] of take.cuts) {
    const { root, doubts, card: own } = recordings[number];
    const played = zones.filter((zone) => zone.recording === number);
    const place = `--hue: ${hue(number)}; left: ${percent(start / take.span_s[1])}; width: ${percent((end - start) / take.span_s[1])}`;
    const mark = add(card.find(".cuts"), "button", "", `zone${doubts.length ? " has-warning" : ""}`);
    add(mark, "span", root === null ? `key ${played[0].keys[0]}` : noteName(Math.round(root)));
    Object.assign(mark, { title: `${mark.textContent} at ${start.toFixed(2)} s`, onclick: () => own.find(".play").focus() });
    mark.style.cssText = add(card.find(".wave"), "div", "", "cut").style.cssText = place;
    marks.push([mark, played]);
  }
}

// Show an instrument, and load its notes for playing.
async function choose(instrument) {
  synth?.close();
  Player.current?.unload();
  const own = (synth = new Synth(instrument, showSounding));
  const warned = instrument.recordings.filter((recording) => recording.doubts.length).length;
  for (const other of data.instruments) other.button.ariaPressed = other === instrument;
  byId("heading").replaceChildren();
  add(byId("heading"), "h2", instrument.name);
  for (const text of [plural(instrument.recordings.length, "recording"), ...instrument.settings]) add(byId("heading"), "span", text, "tag");
  if (warned) add(byId("heading"), "span", `${warned} with warnings`, "warning");
  marks = [];
  byId("recordings").replaceChildren();
  for (const [number, zones] of [...groupBy(instrument.zones, (zone) => zone.recording)].sort(([a], [b]) => a - b)) {
    drawRecording(instrument.recordings[number], number, zones);
  }
  byId("takes").replaceChildren();
  for (const take of instrument.takes) drawTake(take, instrument);
  drawKeyboard(instrument);
  drawZones(instrument);
  showSounding();
  try {
    const showProgress = (text) => own === synth && !own.noteOnCounts.size && say(text);
    await own.load((share) => showProgress(`Loading, ${Math.round(100 * share)}%`));
    showProgress("Ready to play");
  } catch {
    complain("Cannot load the notes. Keep the media folder beside this page.");
  }
}

document.title = document.querySelector("h1").textContent = data.title;
for (const warning of data.doubts) add(byId("warnings"), "p", warning, "warning");
for (const instrument of data.instruments) {
  instrument.button = Object.assign(add(byId("instruments"), "button", instrument.name), { onclick: () => choose(instrument) });
}
byId("instruments").hidden = data.instruments.length < 2;
choose(data.instruments[0]);
