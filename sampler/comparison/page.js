// The comparison page. `data` comes from page.py, and `Player` and the DOM helpers from player.js.
const HUES = [0, 75, 175, 245, 305]; // the colour of each measure in the score bars, in degrees
const HZ_TICKS = [100, 300, 1000, 3000, 10000];
let current; // the trial that the keyboard controls

// The panel for one choice about one instrument: its TSM method, or its amount of formants.
// The options arrive ranked, with the best first.
class Trial {
  constructor(section, instrument, trial) {
    Object.assign(this, trial, { instrument, root: addFromTemplate(section, "trial") });
    const { find } = this.root;
    find(".verdict h3").textContent = `Use ${this.options[0].name}`;
    find(".verdict p").textContent = `${this.reason[0].toUpperCase()}${this.reason.slice(1)}.`;
    find(".options").setAttribute("aria-label", `${instrument.name}: sounds`);
    this.player = new Player([...this.options, this.recording], find(".play"), {
      loop: true,
      onmove: (share) => (find(".position").value = share),
    });
    find(".position").oninput = (event) => this.player.seek(event.target.value);
    find(".pick").onclick = () => this.pick();
    for (const type of ["pointerdown", "focusin"]) this.root.addEventListener(type, () => this.focus());

    add(find(".legend"), "span", "Shorter is better:");
    this.faults.forEach((fault, n) => {
      const entry = add(find(".legend"), "span");
      add(entry, "i").style.setProperty("--hue", HUES[n]);
      entry.append(fault);
    });
    this.drawPicture(this.addPicture(), this.recording, this.captions[0]);
    this.picture = this.addPicture();
    find(".recorded").setAttribute("points", this.recording.attack);
    drawAxis(find(".attack .x"), timeTicks(0, data.attack_ms, "ms"));
    if (this.columns.length) this.fillTable();
    else find("details").remove();
  }

  // Add an empty spectrogram with its axes, and return it.
  addPicture() {
    const figure = addFromTemplate(this.root.find(".pictures"), "spectrogram");
    const [low, high] = data.hz;
    const name = (hz) => (hz < 1000 ? `${hz} Hz` : `${hz / 1000} kHz`);
    drawAxis(figure.find(".y"), HZ_TICKS.map((hz) => [Math.log(hz / low) / Math.log(high / low), name(hz)]));
    drawAxis(figure.find(".x"), timeTicks(0, this.seconds, "s"));
    return figure;
  }

  drawPicture(figure, option, caption) {
    figure.find("figcaption").textContent = caption;
    Object.assign(figure.find("img"), { src: url(option.picture), alt: `Spectrogram: ${caption}` });
  }

  // Fill the table of every option's figures.
  fillTable() {
    for (const title of this.columns) add(this.root.find("thead tr"), "th", title);
    for (const option of this.options) {
      const row = add(this.root.find("tbody"), "tr", "", option.tag);
      for (const text of [option.name, ...option.figures.map((figure) => figure.toFixed(1))]) add(row, "td", text);
    }
  }

  // Add the button that plays one option. It shows the shortcut key, the score and a bar of the faults.
  addButton(option, number) {
    const button = (option.button = addFromTemplate(this.root.find(".options"), "option"));
    button.onclick = () => this.choose(option, true);
    button.find("kbd").textContent = number;
    button.classList.toggle("recording", option === this.recording);
    if (option === this.recording) return;
    button.classList.toggle("chosen", option.tag === "chosen");
    button.find(".tag").textContent = option.tag;
    button.find(".score").textContent = option.score.toFixed(1) + this.unit;
    // The scale of the bars is capped, so that one very bad score does not make the other bars too short to see.
    const scores = this.options.map((other) => other.score);
    const full = Math.min(Math.max(...scores), 3 * scores[0] + 10) || 1;
    button.find(".bar").classList.toggle("over", option.score > full);
    option.points.forEach((points, n) => {
      add(button.find(".bar"), "i").style.cssText = `width: ${percent(points / Math.max(full, option.score))}; --hue: ${HUES[n]}`;
    });
  }

  // Rebuild the buttons in ranked order, or in random order in blind mode. Blind mode also selects the first
  // button, because the earlier selection would reveal which option is best.
  arrange(blind) {
    this.hidden = blind;
    this.order = this.options.map((option, n) => [blind ? Math.random() : n, option]).sort((a, b) => a[0] - b[0]).map((pair) => pair[1]);
    this.order.unshift(this.recording);
    this.root.find(".options").replaceChildren();
    this.order.forEach((option, number) => this.addButton(option, number));
    this.choose(blind ? this.order[1] : this.player.clip);
  }

  // Switch the player to an option, and start playing if `play` is true.
  choose(option, play) {
    this.player.choose(option, play);
    this.show();
  }

  // Record the selected option as the listener's pick, and reveal the names.
  pick() {
    if (this.player.clip === this.recording) return;
    Object.assign(this, { picked: this.player.clip, hidden: false });
    this.show();
    showPicks();
  }

  // Update the names, buttons and pictures to match the selected option.
  show() {
    const { find } = this.root;
    const chosen = this.player.clip;
    this.root.classList.toggle("hidden", this.hidden);
    this.order.forEach((option, number) => {
      option.button.find(".name").textContent = this.hidden && number ? `Sound ${number}` : option.name;
      option.button.setAttribute("aria-pressed", option === chosen);
    });
    find(".pick").disabled = chosen === this.recording;
    find(".picked").textContent = this.picked ? `You picked ${this.picked.name}${this.hidden ? " before" : ""}.` : "";
    if (chosen === this.recording) return;
    this.drawPicture(this.picture, chosen, `${chosen.name}, ${this.captions[1]}`);
    find(".made").setAttribute("points", chosen.attack);
  }

  // Make this the trial that the keyboard controls.
  focus() {
    current?.root.classList.remove("current");
    current = this;
    this.root.classList.add("current");
  }
}

// Show the listener's picks as YAML at the foot of the page.
function showPicks() {
  const lines = data.instruments.flatMap((instrument) => {
    const picks = trials.filter((trial) => trial.instrument === instrument && trial.picked);
    return picks.length ? [`  ${instrument.yaml}:`, ...picks.map((trial) => `    ${trial.picked.yaml}`)] : [];
  });
  byId("picks").textContent = lines.length ? ["instruments:", ...lines].join("\n") : "# Nothing is picked yet.";
}

// Apply the state of the blind mode checkbox to every trial.
function arrange() {
  const blind = byId("blind").checked;
  for (const trial of trials) trial.arrange(blind);
  byId("verdicts").hidden = blind || data.instruments.length < 2;
}

const trials = data.instruments.flatMap((instrument, index) => {
  const section = addFromTemplate(document.querySelector("main"), "instrument");
  section.id = `instrument-${index + 1}`;
  section.find("h2").textContent = instrument.name;
  const own = instrument.trials.map((trial) => new Trial(section, instrument, trial));
  const link = Object.assign(add(byId("verdicts"), "a", "", "card"), { href: `#${section.id}` });
  link.onclick = () => own[0].focus();
  add(link, "span", instrument.name);
  own.forEach((trial, n) => add(link, n ? "span" : "strong", trial.options[0].name, n ? "muted" : ""));
  return own;
});
const played = data.excerpts ? "an excerpt of its part, then probe notes" : "probe notes across transpositions and lengths";
byId("subject").textContent = `${data.title}. Each instrument plays ${played}.`;
for (const [title, meaning] of data.measures) {
  add(byId("measures"), "dt", title);
  add(byId("measures"), "dd", meaning);
}
byId("blind").onchange = () => {
  arrange();
  current.root.find(".play").focus({ preventScroll: true }); // Otherwise Space would toggle the checkbox again.
};
arrange();
showPicks();
trials[0].focus();
document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  const option = /^\d$/.test(event.key) && current.order[event.key];
  if (option) current.choose(option, true);
  else if (event.key.toLowerCase() === "p") current.pick();
  else if (event.key === " " && !event.target.matches("#blind, summary, .pick, .play")) current.player.toggle();
  else return;
  event.preventDefault();
});
