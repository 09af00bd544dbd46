// The comparison page. `data` comes from page.py, and `Player` and the DOM helpers from player.js.
let current; // the instrument that the keyboard controls

// Add a button to `parent` for each [key, label] of `tabs`. Pressing one calls `onchange(key)`.
function addTabs(parent, tabs, onchange) {
  for (const [key, label] of tabs) {
    const button = add(parent, "button", label);
    button.onclick = () => {
      for (const other of parent.children) other.setAttribute("aria-pressed", other === button);
      onchange(key);
    };
  }
  parent.firstElementChild.click();
}

const advice = (result) => `${result.best === result.current ? "Keep" : "Use"} ${result.best}`;
const isPartOfFamily = (instrument) => instrument.title !== instrument.name;

// One instrument's part of the page: its verdict, and a tab for each trial.
class Section {
  constructor(instrument) {
    Object.assign(this, instrument, { root: addFromTemplate(document.querySelector("main"), "instrument"), panels: {}, picks: {} });
    const { find } = this.root;
    this.root.id = instrument.id;
    find("h2").textContent = this.title;
    if (isPartOfFamily(this)) add(find("h2"), "span", ` in ${this.name}`, "muted");
    find(".verdict h3").textContent = this.result.notes.through_tsm ? advice(this.result) : "No method changes this instrument";
    const kept = this.result.notes.through_tsm ? "" : ` The bank keeps ${this.result.best}.`;
    find(".reason").textContent = sentence(this.result.reason) + kept;
    find(".usage").textContent = this.result.usage;
    find(".tabs").setAttribute("aria-label", `${this.title}: trials`);
    addTabs(find(".tabs"), Object.keys(this.trials).map((kind) => [kind, TRIALS[kind][0]]), (kind) => this.open(kind));
    for (const type of ["pointerdown", "focusin"]) this.root.addEventListener(type, () => this.focus());
  }

  // Show the panel of one trial, which is built on first use. Playing moves to it from the panel before.
  open(kind) {
    const wasPlaying = this.trial?.player.playing;
    this.trial = this.panels[kind] ??= new Trial(this, kind);
    for (const panel of Object.values(this.panels)) panel.root.hidden = panel !== this.trial;
    this.trial.show();
    if (wasPlaying) this.trial.player.play();
  }

  // Record a pick, and reveal the verdict.
  pick(setting, option) {
    this.picks[setting] = option;
    this.root.find(".verdict").classList.remove("hidden");
    showPicks();
  }

  // Make this the instrument that the keyboard controls.
  focus() {
    current?.root.classList.remove("current");
    current = this;
    this.root.classList.add("current");
  }
}

// Fill the table of instruments against methods with the scores of one task, or with those behind the verdict.
function showOverview(task) {
  const [head, body] = byId("verdicts").children;
  head.replaceChildren();
  body.replaceChildren();
  const titles = add(head, "tr");
  for (const title of ["Instrument", "Verdict", "Needs TSM", ...methods]) add(titles, "th", title);
  for (const instrument of data.instruments) {
    const { result } = instrument;
    const row = add(body, "tr", "", task || result.notes.through_tsm ? "" : "unused");
    const section = sections.find((other) => other.id === instrument.id);
    const name = add(add(row, "th"), section ? "a" : "span", instrument.title);
    if (section) Object.assign(name, { href: `#${section.id}`, onclick: () => section.focus() });
    add(row, "td", advice(result), result.best === result.current ? "" : "change").title = sentence(result.reason);
    add(row, "td", `${result.notes.through_tsm} of ${result.notes.total}`).title = result.usage;
    const table = task ? result.tasks[task] : result.methods;
    const lowest = Math.min(...Object.values(table).map((figures) => figures.score));
    for (const method of methods) {
      const cell = add(add(row, "td"), "span", table[method]?.score.toFixed(1) ?? "");
      if (row.matches(".unused")) continue;
      cell.classList.toggle("tied", table[method]?.score <= lowest + data.tie);
      cell.classList.toggle("best", !task && method === result.best);
    }
  }
  byId("overview-note").textContent = [
    task ? "" : "The verdict rests on transposing, or on all three tasks where the fit is stretch.",
    body.querySelector(".unused") ? "Grey scores change nothing, since no note needs TSM." : "",
    sections.length < data.instruments.length ? "To hear a preset that has no link, name it with --instrument." : "",
  ].join(" ");
}

// Show the listener's picks as YAML at the foot of the page.
function showPicks() {
  const lines = sections.flatMap((section) => {
    const picks = Object.values(section.picks).flatMap((option) => option.yaml.map((line) => `    ${line}`));
    return picks.length ? [...section.entry, ...picks] : [];
  });
  byId("picks").textContent = lines.length ? ["instruments:", ...lines].join("\n") : "# Nothing is picked yet.";
}

// Apply the state of the blind mode checkbox to the whole page.
function applyBlindMode() {
  const blind = byId("blind").checked;
  byId("overview").hidden = byId("guide").hidden = blind;
  for (const section of sections) {
    section.root.find(".verdict").classList.toggle("hidden", blind);
    for (const panel of Object.values(section.panels)) panel.arrange();
  }
}

data.instruments.forEach((instrument, index) => (instrument.id = `instrument-${index + 1}`));
const sections = data.instruments.filter((instrument) => instrument.trials.transpose).map((instrument) => new Section(instrument));
const methods = [...new Set(data.instruments.flatMap((instrument) => Object.keys(instrument.result.methods)))].sort(
  (a, b) => (a === "none") - (b === "none"),
);
byId("subject").textContent = data.title;
const tasks = Object.keys(data.instruments[0].result.tasks).map((task) => [task, TRIALS[task][0]]);
addTabs(document.querySelector("#overview .tabs"), [["", "Verdict"], ...tasks], showOverview);
showGuide(byId("methods"), methods);
byId("guide").open = matchMedia("(min-width: 40rem)").matches; // On a phone, the cards would fill several screens.
for (const [title, meaning] of [...Object.values(data.columns), ["timbre dB", data.timbre]]) {
  add(byId("measures"), "dt", title);
  add(byId("measures"), "dd", meaning);
}
byId("blind").onchange = () => {
  applyBlindMode();
  current.trial.root.find(".play").focus({ preventScroll: true }); // Otherwise Space would toggle the checkbox again.
};
applyBlindMode();
showPicks();
sections[0].focus();
document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  const { trial } = current;
  const key = event.key.toUpperCase();
  const sound = trial.player.clips.find((clip) => clip.key === key);
  if (sound) trial.choose(sound, true);
  else if (key === "P") trial.pick();
  else if (key === "L") trial.enlarge();
  else if (key === " " && !event.target.matches("#blind, summary, .pick, .play")) trial.player.toggle();
  else return;
  event.preventDefault();
});
