<template>
  <div class="heronry" @pointerdown="pick" @input="noteTyping" @change="noteTyping">
    <header>
      <h1 :title="controls.title"><span>Heronry</span> {{ controls.title }}</h1>
      <div class="transport">
        <button class="main" :disabled="controls.finished" @click="send(controls.playing ? 'pause' : 'play')">{{ controls.playing ? "Pause" : "Play" }}</button>
        <button :disabled="controls.finished" @click="send('step')">Step</button>
        <button @click="send('reset')">Reset</button>
        <select aria-label="Speed" :value="controls.speed" @change="send('choose_speed', Number($event.target.value))">
          <option v-for="speed in controls.speeds" :value="speed">Speed ×{{ speed }}</option>
        </select>
        <div class="clock" ref="clock"></div>
      </div>
    </header>

    <div v-if="controls.message" class="refusal" role="alert">
      <p><b>Not done:</b> {{ controls.message }}</p>
      <button @click="send('dismiss')">Dismiss</button>
    </div>

    <aside>
      <section>
        <label class="choice">Model
          <select aria-label="Model" :value="controls.source" @change="send('choose_model', $event.target.value)">
            <option v-for="source in controls.sources" :key="source" :value="source">{{ source }}</option>
          </select>
        </label>
        <label v-if="controls.scenarios.length" class="choice">Scenario
          <select aria-label="Scenario" :value="controls.scenario || ''" @change="send('choose_scenario', $event.target.value)">
            <option v-if="controls.scenario_is_optional" value="">(none)</option>
            <option v-for="name in controls.scenarios" :key="name" :value="name">{{ name }}</option>
          </select>
        </label>
        <p class="hint">{{ controls.scenario_description || controls.description }}</p>
        <div class="settings">
          <label>Seed <input inputmode="numeric" :value="controls.seed" @change="send('choose_seed', $event.target.value)"></label>
          <label title="A habitat this many times larger, at the same densities">Scale <input :value="controls.scale" @change="send('choose_scale', $event.target.value)"></label>
          <label>End <input :value="controls.until" @change="send('choose_end', $event.target.value)"></label>
        </div>
        <label v-if="controls.stocks.length" class="tick">
          <input type="checkbox" :checked="controls.individuals" @change="send('choose_individuals', $event.target.checked)">
          Run individuals beside the equations
        </label>
      </section>

      <section v-if="controls.stocks.length || controls.policies.length || controls.history.length || controls.landscape">
        <h2>Act now <button v-if="controls.landscape && controls.landscape.patch" class="quiet" @click="send('choose_patch', '')">Every patch</button></h2>
        <label v-if="controls.landscape" class="choice">Patch
          <input aria-label="Patch" placeholder="every patch" :value="controls.landscape.patch" @change="send('choose_patch', $event.target.value.trim())">
        </label>
        <fieldset :disabled="controls.finished">
          <div v-if="controls.stocks.length" class="act">
            <select aria-label="Animals to release or remove" ref="stock">
              <option v-for="name in controls.stocks" :key="name" :value="name">{{ name }}</option>
            </select>
            <input aria-label="How many" title="A number of animals; to remove a share, write 50%" v-model="amount">
            <button @click="send('release', $refs.stock.value, amount)">Release</button>
            <button @click="send('remove', $refs.stock.value, amount)">Remove</button>
          </div>
          <div v-if="controls.landscape && controls.landscape.parameters.length" class="act here">
            <select aria-label="Parameter of this patch" v-model="parameter">
              <option value="" hidden>A parameter here…</option>
              <option v-for="each in controls.landscape.parameters" :key="each.name" :value="each.name">{{ each.name }} = {{ each.value }}</option>
            </select>
            <input aria-label="Its new value" placeholder="new value" v-model="newValue">
            <button :disabled="!controls.landscape.parameters.some((each) => each.name === parameter)" @click="send('set_value_here', parameter, newValue)">Set in this patch</button>
          </div>
          <label v-for="policy in controls.policies" :key="policy.name" class="tick">
            <input type="checkbox" role="switch" :checked="policy.on" @change="send('switch_policy', policy.name, $event.target.checked)">
            {{ policy.description || policy.name }}
          </label>
        </fieldset>
        <ol class="history"><li v-for="line in controls.history">{{ line }}</li></ol>
      </section>

      <section>
        <h2>Parameters <button v-if="controls.has_changes" class="quiet" @click="send('restore_values')">Restore and reset</button></h2>
        <details v-for="group in controls.groups" :key="controls.source + ':' + group.name">
          <summary><i :style="{ background: group.colour }"></i>{{ group.name }}</summary>
          <div v-for="field in group.fields" :key="field.name" class="field" :class="{ changed: field.changed }">
            <span class="name">{{ field.label }}</span>
            <p v-if="field.description" class="hint">{{ field.description }}</p>
            <div class="value">
              <input :aria-label="field.label" :value="field.value" :disabled="field.held" @change="send('set_value', field.name, $event.target.value)">
              <small>{{ field.unit }}</small>
            </div>
            <div v-if="field.slider" class="slider">
              <small>{{ field.slider.low }}</small>
              <input type="range" :aria-label="'Slide ' + field.label" :min="field.slider.low" :max="field.slider.high" :step="field.slider.step" :value="field.value" :disabled="field.held" @input="preview" @change="send('set_value', field.name, $event.target.value)">
              <small>{{ field.slider.high }}</small>
            </div>
            <p v-if="field.note" class="note">{{ field.note }}</p>
          </div>
        </details>
      </section>

      <section>
        <h2>Download</h2>
        <div class="downloads">
          <button @click="send('prepare', 'counts')">Counts</button>
          <button @click="send('prepare', 'equations')">Equations</button>
          <button @click="send('prepare', 'figure')">Figure</button>
          <button @click="send('prepare', 'scenario')">Scenario file</button>
        </div>
        <p class="hint">With the scenario file, to {{ controls.purpose }}: <code>{{ controls.command }}</code></p>
      </section>
    </aside>

    <main :class="{ 'with-map': controls.landscape }">
      <div class="notices" role="status"><p v-for="notice in controls.notices" class="notice">{{ notice }}</p></div>

      <section class="habitat">
        <h2 v-if="controls.landscape">Map
          <select aria-label="Stock on the map" :value="controls.view.map_of" @change="send('show', { map_of: $event.target.value })">
            <option v-for="name in controls.landscape.columns" :key="name" :value="name">{{ name }}</option>
          </select>
        </h2>
        <h2 v-else>{{ controls.stocks.length ? "Who is alive" : "What each pool holds" }}</h2>
        <div ref="habitat" class="panel"></div>
        <div class="inspector" v-show="controls.has_animals">
          <select aria-label="Inspect the oldest" @change="send('inspect_oldest', $event.target.value); $event.target.value = ''">
            <option value="" hidden>Inspect the oldest…</option>
            <option v-for="name in controls.stocks" :key="name" :value="name">{{ name }}</option>
          </select>
          <div ref="inspector"></div>
        </div>
      </section>

      <section class="food-web">
        <h2>{{ controls.stocks.length ? "Food web" : "Flows" }}</h2>
        <div ref="web" class="panel"></div>
      </section>

      <section class="populations">
        <h2>{{ controls.stocks.length ? "Populations" : "Through time" }}
          <span class="options">
            <label v-if="controls.has_stages" class="tick"><input type="checkbox" :checked="controls.view.every_stage" @change="send('show', { every_stage: $event.target.checked })"> Every stage</label>
            <label class="tick"><input type="checkbox" :checked="controls.view.log" @change="send('show', { log: $event.target.checked })"> Log scale</label>
          </span>
        </h2>
        <div ref="charts"></div>
      </section>

      <section class="futures">
        <h2>What might happen</h2>
        <div class="buttons">
          <button :disabled="!controls.futures.possible" @click="send('run_futures')">Run {{ controls.futures.count }} futures from here</button>
          <button v-if="controls.futures.shown" @click="send('clear_futures')">Clear</button>
        </div>
        <div ref="futures"></div>
      </section>

      <section class="phase">
        <h2>Phase plot</h2>
        <div class="buttons">
          <select aria-label="Up the phase plot" :value="controls.view.up" @change="send('show', { up: $event.target.value })">
            <option v-for="name in controls.columns" :key="name" :value="name">{{ name }}</option>
          </select>
          <small>against</small>
          <select aria-label="Across the phase plot" :value="controls.view.across" @change="send('show', { across: $event.target.value })">
            <option v-for="name in controls.columns" :key="name" :value="name">{{ name }}</option>
          </select>
        </div>
        <div ref="phase"></div>
      </section>

      <section class="deaths">
        <h2>{{ controls.stocks.length ? "Causes of death" : "Losses" }}
          <select aria-label="Whose losses" :value="controls.view.deaths_of" @change="send('show', { deaths_of: $event.target.value })">
            <option v-for="name in controls.owners" :key="name" :value="name">{{ name }}</option>
          </select>
        </h2>
        <div ref="deaths"></div>
      </section>
    </main>
  </div>
</template>

<script>
// The template never reads `frame`: its panels are written straight into the page, so that a
// frame does not make Vue redraw the controls under the user's hand.
module.exports = {
  data() {
    return { amount: "10", parameter: "", newValue: "" };
  },
  mounted() {
    this.drawn = {};
    this.ticksSent = this.frame.ticks;
    this.lastTick = 0;
    this.draw();
  },
  // The answer to one change must not wipe what is already being typed in the next box.
  beforeUpdate() {
    this.typed = this.typingIn && this.typingIn.value;
  },
  updated() {
    if (this.typingIn === document.activeElement) this.typingIn.value = this.typed;
  },
  destroyed() {
    clearTimeout(this.timer);
  },
  watch: {
    frame() {
      this.draw();
      if (this.frame.download) this.save(this.frame.download);
    },
  },
  methods: {
    send(...message) {
      // A tick that was lost with a dropped connection must not hold up the next run.
      if (message[0] === "play") this.ticksSent = this.frame.ticks;
      this.command(message);
    },
    draw() {
      for (const [name, markup] of Object.entries(this.frame.panels)) {
        if (this.drawn[name] !== markup) this.$refs[name].innerHTML = this.drawn[name] = markup;
      }
      this.$refs.habitat.querySelectorAll("[data-pixels]").forEach(this.paint);
      clearTimeout(this.timer);
      if (this.frame.moving || this.frame.working) {
        const period = this.frame.moving ? 80 : 300;
        const wait = this.lastTick + period - performance.now();
        this.timer = setTimeout(() => requestAnimationFrame(this.askForFrame), wait);
      }
    },
    // An image would load after the page is painted, and so the map would flicker.
    paint(canvas) {
      const text = atob(canvas.dataset.pixels);
      const image = new ImageData(canvas.width, canvas.height);
      for (let index = 0; index < text.length; index++) image.data[index] = text.charCodeAt(index);
      canvas.getContext("2d").putImageData(image, 0, 0);
      delete canvas.dataset.pixels;
    },
    askForFrame() {
      if (this.frame.ticks < this.ticksSent) return;
      this.ticksSent = this.frame.ticks + 1;
      this.lastTick = performance.now();
      this.command(["tick"]);
    },
    // On the press, because a playing run redraws the animal before a click could end.
    pick(event) {
      const animal = event.target.closest("[data-animal]");
      if (animal) this.send("inspect", animal.dataset.animal);
      const map = event.target.closest("[data-map]");
      if (!map) return;
      const box = map.getBoundingClientRect();
      this.send("choose_patch_at", (event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height);
    },
    noteTyping(event) {
      this.typingIn = event.type === "input" && event.target.type === "text" ? event.target : null;
    },
    preview(event) {
      event.target.closest(".field").querySelector(".value input").value = event.target.value;
    },
    save(file) {
      const bytes = Uint8Array.from(atob(file.base64), (letter) => letter.charCodeAt(0));
      const link = document.createElement("a");
      link.href = URL.createObjectURL(new Blob([bytes]));
      link.download = file.name;
      link.click();
      setTimeout(() => URL.revokeObjectURL(link.href), 60000);
    },
  },
};
</script>
