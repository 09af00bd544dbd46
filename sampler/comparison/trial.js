// The panel of one trial on the comparison page: its sounds, their scores and their pictures.
const HUES = [0, 75, 175, 245, 305]; // the colour of each measure in the score bars, in degrees
const HZ_TICKS = [100, 300, 1000, 3000, 10000];
const sentence = (clause) => `${clause[0].toUpperCase()}${clause.slice(1)}.`;

class Trial {
  // `section` is the instrument that it belongs to, and `kind` a key of TRIALS.
  constructor(section, kind) {
    Object.assign(this, section.trials[kind], { section, kind, root: addFromTemplate(section.root, "trial") });
    const { find } = this.root;
    const { result } = section;
    this.scored = "score" in this.options[0].figures;
    this.setting = kind === "fits" || kind === "formants" ? kind : "method"; // what a pick here chooses
    if (this.scored) this.options.sort((a, b) => a.figures.score - b.figures.score);
    this.chosen = { method: result.best, formants: `${result.formants?.best}` }[this.setting];
    find(".about span").textContent = TRIALS[kind][1];
    if (kind === "formants") find(".outcome").textContent = `${result.formants.best === result.formants.current ? "Keep" : "Use"} ${this.chosen}. ${sentence(result.formants.reason)}`;
    find(".options").setAttribute("aria-label", `${section.title}: sounds`);

    this.pictures = [this.addPicture(), this.addPicture()];
    this.drawPicture(this.pictures[0], this.ideal, TRIALS[kind][2]);
    find(".recorded").setAttribute("points", this.ideal.attack);
    drawAxis(find(".attack .x"), timeTicks(0, data.attack_ms, "ms"));
    find(".attack").hidden = kind === "song";
    find(".enlarge").onclick = () => this.enlarge();

    this.player = new Player([...this.options, ...this.references], find(".play"), {
      loop: true,
      onmove: (share) => {
        find(".position").value = share;
        this.root.style.setProperty("--played", percent(share));
      },
    });
    // Start on the recommended option. The long note starts on stretch, since sustain is drawn beside it.
    this.player.clip = this.options.find((option) => option.name === this.chosen) ?? this.options.at(-1);
    find(".position").oninput = (event) => this.player.seek(event.target.value);
    find(".pick").onclick = () => this.pick();
    if (this.scored && this.setting === "method") this.explainScores();
    else find("details").remove();
    this.arrange();
  }

  // Add an empty spectrogram with its axes and playhead, and return it. A click on it moves the playhead.
  addPicture() {
    const figure = addFromTemplate(this.root.find(".pictures"), "spectrogram");
    const [low, high] = data.hz;
    const name = (hz) => (hz < 1000 ? `${hz} Hz` : `${hz / 1000} kHz`);
    drawAxis(figure.find(".y"), HZ_TICKS.map((hz) => [Math.log(hz / low) / Math.log(high / low), name(hz)]));
    drawAxis(figure.find(".x"), timeTicks(0, this.seconds, "s"));
    drawAxis(figure.find(".clips"), this.labels);
    figure.find(".plot").onclick = (event) => {
      const { left, width } = event.currentTarget.getBoundingClientRect();
      this.player.seek((event.clientX - left) / width);
    };
    return figure;
  }

  drawPicture(figure, sound, caption) {
    figure.find("figcaption").textContent = caption;
    Object.assign(figure.find("img"), { src: url(sound.picture), alt: `Spectrogram: ${caption}` });
  }

  enlarge() {
    this.root.find(".enlarge").setAttribute("aria-pressed", this.root.classList.toggle("large"));
    this.root.scrollIntoView({ block: "nearest" });
  }

  // Fill the legend of the bars, and the table of every option's figures.
  explainScores() {
    const { find } = this.root;
    add(find(".legend"), "span", "Shorter is better:");
    Object.keys(data.noticeable).forEach((measure, n) => {
      const entry = add(find(".legend"), "span");
      add(entry, "i").style.setProperty("--hue", HUES[n]);
      entry.append(data.columns[measure][0].split(" ")[0]);
    });
    for (const [title] of Object.values(data.columns)) add(find("thead tr"), "th", title);
    for (const option of this.options) {
      const row = add(find("tbody"), "tr");
      add(row, "td", option.name);
      for (const column of Object.keys(data.columns)) add(row, "td", option.figures[column].toFixed(1));
    }
  }

  // Add the button that plays one sound. It shows the shortcut key, the score and a bar of the faults.
  addButton(sound, key) {
    const button = (sound.button = addFromTemplate(this.root.find(".options"), "option"));
    button.onclick = () => this.choose(sound, true);
    button.find("kbd").textContent = sound.key = key;
    const { current } = this.section.result;
    const isCurrent = this.setting === "method" && sound.name === current;
    button.classList.toggle("chosen", sound.name === this.chosen && !isCurrent);
    const standIn = /lengthen|shorten/.test(this.kind) && sound.name.startsWith("wavelet") ? "done by auto" : "";
    button.find(".tag").textContent = isCurrent ? "the bank's" : sound.name === this.chosen ? "recommended" : standIn;
    button.classList.toggle("plain", !sound.figures || !this.scored);
    if (button.matches(".plain")) return;
    const { score } = sound.figures;
    button.find(".score").textContent = score.toFixed(1) + (this.kind === "formants" ? " dB" : "");
    // The scale of the bars is capped, so that one very bad score does not make the other bars too short to see.
    const scores = this.options.map((other) => other.figures.score);
    const full = Math.min(Math.max(...scores), 3 * scores[0] + 10) || 1;
    button.find(".bar").classList.toggle("over", score > full);
    const parts = this.kind === "formants" ? [score] : Object.entries(data.noticeable).map(([key, one]) => sound.figures[key] / one);
    parts.forEach((points, n) => {
      add(button.find(".bar"), "i").style.cssText = `width: ${percent(points / Math.max(full, score))}; --hue: ${HUES[n]}`;
    });
  }

  // Rebuild the buttons in ranked order, or in random order in blind mode. Blind mode also selects the first
  // option, because the earlier selection would reveal which one is best.
  arrange() {
    this.hidden = byId("blind").checked;
    const order = this.options.map((option, n) => [this.hidden ? Math.random() : n, option]).sort((a, b) => a[0] - b[0]);
    this.root.find(".options").replaceChildren();
    for (const sound of this.references) this.addButton(sound, sound.picture ? "R" : "0");
    order.forEach(([, option], n) => this.addButton(option, `${n + 1}`));
    this.choose(this.hidden ? order[0][1] : this.player.clip);
  }

  // Switch the player to a sound, and start playing if `play` is true.
  choose(sound, play) {
    this.player.choose(sound, play);
    this.show();
  }

  // Record the selected option as the listener's pick, and reveal the names.
  pick() {
    if (!this.player.clip.yaml) return;
    this.hidden = false;
    this.section.pick(this.setting, this.player.clip);
    this.show();
  }

  // Update the names, buttons and pictures to match the selected sound.
  show() {
    const { find } = this.root;
    const selected = this.player.clip;
    const nameOf = (sound) => (this.kind === "formants" && sound.yaml ? `formants ${sound.name}` : sound.name);
    this.root.classList.toggle("hidden", this.hidden);
    for (const sound of this.player.clips) {
      sound.button.find(".name").textContent = this.hidden && sound.yaml ? `Sound ${sound.key}` : nameOf(sound);
      sound.button.setAttribute("aria-pressed", sound === selected);
    }
    find(".pick").disabled = !selected.yaml;
    const picked = this.section.picks[this.setting];
    find(".picked").textContent = picked && !this.hidden ? `You picked ${nameOf(picked)}.` : "";
    const guide = this.setting === "method" && selected.yaml && guideTo(selected.name);
    const gaps = this.kind === "transpose" && selected.key === "R";
    const twins = this.options.filter((other) => other !== selected && other.audio === selected.audio).map(nameOf);
    find(".hint").textContent = [
      guide && `With ${selected.name}, listen for ${guide[2]}`,
      twins.length && `Here it gives the very same audio as ${twins.join(", ")}.`,
      gaps && "A gap is a key of which the bank has no recording.",
    ].filter(Boolean).join(" ");
    if (!selected.picture) return;
    this.drawPicture(this.pictures[1], selected, nameOf(selected));
    find(".made").setAttribute("points", selected.attack);
    find(".attack figcaption").textContent = `The attack of the note ${this.attack_label}: ${nameOf(selected)}, with the ${this.setting === "method" ? "resampled recording" : "upper picture's"} in grey`;
  }
}
